"""From what the user named to the engine's configuration. Bad input is refused before anything opens."""

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stimrig.engine.dry_run import estimate_run
from stimrig.errors import InputError
from stimrig.files.output import check_new
from stimrig.launch.engine_config import EngineConfig
from stimrig.protocol.file import Protocol, load_protocol, protocol_from, recorded_blocks
from stimrig.record.events import Resumed
from stimrig.record.journal import journal_path
from stimrig.record.session import Session, open_session
from stimrig.record.sources import check_resumable
from stimrig.record.store import check_unused
from stimrig.rig.config import RigFile, load_over, rig_from


def choose(
    protocol: str | Path | Protocol, rig: str | Path | RigFile | None, settings: Mapping[str, Any]
) -> tuple[Protocol, RigFile]:
    """The protocol, and the rig with `settings` applied: by default the simulated one that suits it."""
    if not isinstance(protocol, Protocol):
        protocol = load_protocol(protocol)
    if not isinstance(rig, RigFile):
        return protocol, load_over(protocol.default_rig, rig or protocol.default_rig, settings)
    if settings:
        raise InputError("settings apply to a rig's file or name; give them to load_rig")
    return protocol, rig


def file_of(rig: str | Path | RigFile | None) -> Path | None:
    """The user's own file that `rig` names, if it does."""
    return Path(rig) if isinstance(rig, str | Path) and Path(rig).is_file() else None


def _recorded(session: Session) -> EngineConfig:
    header = session.header
    if not header.protocol or session.path is None:
        raise InputError(f"{session.path} was imported, not run, so there is nothing to resume")
    check_resumable(session.path, session.events)
    blocks = recorded_blocks(header.protocol["block"])
    protocol = protocol_from({**header.protocol, "block": blocks}, str(session.path))
    rig, before = rig_from(header.rig, str(session.path)), len(session.of(Resumed))
    if rig.simulation.responses:
        from stimrig.launch.rehearsal import check_unchanged

        check_unchanged(rig, session)
    return EngineConfig(rig, protocol, session.path, header.seed or 0, resume=True, resumptions=before)


def resuming(path: Path) -> EngineConfig:
    """The configuration that goes on with a session, on its own rig and with its own protocol and seed."""
    return _recorded(open_session(path))


def unfinished(session: Session) -> bool:
    """Whether a session was run and has blocks left."""
    return bool(session.header.protocol) and session.outcome != "finished"


def prepare(
    protocol: str | Path | Protocol,
    out: Path,
    rig: str | Path | RigFile | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    faults: Iterable[str] = (),
    resume: bool = False,
    **options: Any,
) -> EngineConfig:
    """Checked. `options` are those of `EngineConfig`. Resuming a file that was never begun begins it."""
    from stimrig.sim.faults import parse_fault

    protocol, chosen = choose(protocol, rig, settings or {})
    if resume and (out.exists() or journal_path(out).exists()):
        config = resuming(out)
        _same(out, "protocol", protocol.to_table(), config.protocol.to_table())
        if rig or settings:
            _same(out, "rig", chosen.to_table(), config.rig.to_table())
        if seed not in (None, config.seed):
            raise InputError(f"{out} was run with the seed {config.seed}; resume it with that seed, or none")
    else:
        check_unused(out, options.get("overwrite", False))
        config = EngineConfig(chosen, protocol, out, secrets.randbelow(10**6) if seed is None else seed)
        estimate_run(chosen, protocol, config.seed, timed=False)
    if truth := options.get("truth"):
        check_new(truth, overwrite=True)
        if truth.resolve() in (out.resolve(), journal_path(out).resolve()):
            raise InputError("--truth and --out must name different files")
    planned = tuple(parse_fault(text, config.rig) for text in faults)
    return replace(config, faults=planned, rig_file=file_of(rig), **options)


def _same(out: Path, what: str, given: Mapping[str, Any], recorded: Mapping[str, Any]) -> None:
    if keys := [key for key in {*given, *recorded} if given.get(key) != recorded.get(key)]:
        raise InputError(
            f'{out} was run with another {what}, "{recorded["name"]}" '
            f"(they differ in {', '.join(sorted(keys))}); "
            f"resume it with that {what}, or record a new file"
        )
