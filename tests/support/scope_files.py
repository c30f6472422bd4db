"""One trace in each CSV layout of Rigol, Siglent, Keysight and PicoScope. "two" adds its inverse."""


def written(times, values, amperes=False):
    start, step, count = times[0], (times[-1] - times[0]) / (len(times) - 1), len(times)
    unit, word = ("A", "Ampere") if amperes else ("V", "Volt")

    def rows(form):
        return "".join(
            form.format(n=n, t=t, us=t * 1e6, v=v, w=-v, mv=v * 1e3) + "\n"
            for n, (t, v) in enumerate(zip(times, values, strict=True))
        )

    cml_keys = [f"Vertical Unit,CH1:{unit}  CH2:{unit}", "Vertical Scale,CH1:1.00  CH2:1.00", *[","] * count]
    cml = zip(cml_keys, rows(",,{t:.11f},{v:.5f},{w:.5f}").splitlines(keepends=True), strict=False)
    infiniium = (
        f",Channel 1\nRevision:,0\nType:,raw\nStart:,0\nPoints:,{count}\nCount:,1\nXDispRange:,1E-5\n"
        f"XInc:,{step:.6E}\nXOrg:,{start:.6E}\nXUnits:,Second\nYInc:,1E-4\nYOrg:,0\nYUnits:,{word}\n"
        "Date:,1 JAN 2024\nTime:,10:00:00\nMax Bandwidth:,1E9\nMin Bandwidth:,0\nData:,\n"
    )
    return {
        "rigol, sequence": f"X,CH1,Start,Increment,\nSequence,{word},{start:e},{step:e}\n"
        + rows("{n},{v:e},"),
        "rigol, sequence, two": f"X,CH1,CH2,Start,Increment,\nSequence,{word},{word},{start:e},{step:e},\n"
        + rows("{n},{v:e},{w:e},"),
        "rigol, no index": f"CH1,Start,Increment,\n{word},{start:e},{step:e}\n" + rows("{v:e},"),
        "rigol, t0": f"CH1{unit},t0 ={start:e}, tInc = {step:e},\n" + rows("{v:e},,"),
        "rigol, t0 in seconds, two": f"CH1({unit}),CH2({unit}),t0 = {start:e}s, tInc = {step:e}s,\n"
        + rows("{v:e},{w:e},,"),
        "rigol, blank corner, two": f",CH1,CH2\nSecond,{word},{word}\n" + rows("{t:e},{v:e},{w:e}, "),
        "rigol, ultrascope": f"X,CH1\nSecond,{'Current' if amperes else 'Voltage'}\n" + rows("{t:E},{v:E}"),
        "rigol, units in names": f"Time(s),CH1{unit}\n" + rows("{t:e},{v:e}"),
        "siglent, x-e": f"Record Length,Analog:{count}\nSample Interval,CH1:{step:.13f}\n"
        f"Vertical Units,CH1:{unit},,,\nHorizontal Units,us,,,\nSource,CH1\nSecond,Volt\n"
        + rows("{t:.11f},{v:.5f}"),
        "siglent, x plus, two": f"Record Length,Analog:{count}\nSample Interval,{step:E}\n"
        f"Vertical Units,{unit},{unit},\nModel,SDS2104X Plus\nSource,CH1,CH2\nSecond,Value,Value\n"
        + rows("{t:E},{v:E},{w:E}"),
        "siglent, cml, two": f"Record Length,{count},,Source,CH1,CH2\n"
        f"Sample Interval,CH1:{step:.13f},,Second,Volt,Volt\n" + "".join(key + row for key, row in cml),
        "keysight, two": f"x-axis,1,2\nsecond,{word},{word}\n" + rows("{t:+E},{v:+E},{w:+E}"),
        "infiniium, pairs": infiniium + rows("{t:E},{v:E}"),
        "infiniium, values": infiniium + rows("{v:E}"),
        "picoscope": f"Zeit,Channel A\n(us),(m{unit})\n\n" + rows("{us:.8f},{mv:.8f}"),
    }
