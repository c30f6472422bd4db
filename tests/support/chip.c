/* An ATmega328P in simavr, as a library for tests/support/avr_chip.py. It runs only when told to. */
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { DDRB = 0x24, DDRD = 0x2A, PORTD = 0x2B };
enum { INPUTS = 0x0C, GATE = 0x02, BYTE_CYCLES = 1389, ROOM = 1 << 16, SPARE_FLASH = 0x7000 };

typedef struct {
    uint64_t cycle;
    uint64_t outputs; /* port D's outputs, with the gate as bit 1 */
} edge_t;

typedef struct {
    avr_t *avr;
    uint8_t closed, gate, outputs, held_off;
    uint64_t next_byte, alarm;
    uint8_t in[ROOM], out[ROOM];
    int in_length, in_sent, out_length, edge_count, lines, resets;
    edge_t edges[ROOM];
} chip_t;

static avr_irq_t *irq(chip_t *chip, uint32_t device, int index)
{
    return avr_io_getirq(chip->avr, device, index);
}

/* A pin that is not an output reads low, as its pull-down makes it. */
static void look(chip_t *chip)
{
    uint8_t *data = chip->avr->data;
    uint8_t outputs = (data[PORTD] & data[DDRD] & ~GATE) | (chip->gate ? data[DDRB] & GATE : 0);
    if (outputs != chip->outputs && chip->edge_count < ROOM)
        chip->edges[chip->edge_count++] = (edge_t){chip->avr->cycle, outputs};
    chip->outputs = outputs;
}

static void on_gate(avr_irq_t *source, uint32_t value, void *chip)
{
    ((chip_t *)chip)->gate = value & 1;
    look(chip);
}

static void on_byte(avr_irq_t *source, uint32_t value, void *pointer)
{
    chip_t *chip = pointer;
    if (chip->out_length < ROOM)
        chip->out[chip->out_length++] = value;
    chip->lines += value == '\n';
}

static void on_flow(avr_irq_t *source, uint32_t value, void *chip)
{
    ((chip_t *)chip)->held_off = source->irq == UART_IRQ_OUT_XOFF && value;
}

static void never_wait(avr_t *avr, avr_cycle_count_t cycles) {}
static void never_log(avr_t *avr, const int level, const char *format, va_list values) {}
static avr_cycle_count_t wake(avr_t *avr, avr_cycle_count_t when, void *chip) { return 0; }

/* Close contacts from these pins to ground. An open one reads high only if its pull-up is on. */
void chip_contacts(chip_t *chip, int closed)
{
    avr_ioport_external_t external = {.name = 'D', .mask = closed, .value = 0};
    chip->closed = closed;
    avr_ioctl(chip->avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &external);
    for (int pin = 2; pin <= 3; pin++)
        avr_raise_irq(irq(chip, AVR_IOCTL_IOPORT_GETIRQ('D'), pin), (chip->avr->data[PORTD] & ~closed) >> pin & 1);
}

static void after_reset(chip_t *chip)
{
    uint32_t flags = 0;
    avr_ioctl(chip->avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    for (int i = 0; i < 2; i++) /* INT0 and INT1 are unused, and simavr would poll their pins every cycle */
        avr_extint_set_strict_lvl_trig(chip->avr, i, 0);
    avr_raise_irq(irq(chip, AVR_IOCTL_IOPORT_GETIRQ('B'), 1), 0);
    chip_contacts(chip, chip->closed);
    chip->alarm = chip->held_off = 0;
    chip->resets++;
}

chip_t *chip_new(const char *path)
{
    elf_firmware_t firmware = {0};
    avr_global_logger_set(never_log);
    if (elf_read_firmware(path, &firmware))
        return NULL;
    chip_t *chip = calloc(1, sizeof *chip);
    chip->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(chip->avr);
    avr_load_firmware(chip->avr, &firmware);
    chip->avr->frequency = 16000000;
    chip->avr->sleep = never_wait;
    chip->closed = INPUTS;
    avr_irq_register_notify(irq(chip, AVR_IOCTL_IOPORT_GETIRQ('B'), 1), on_gate, chip);
    avr_irq_register_notify(irq(chip, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, chip);
    avr_irq_register_notify(irq(chip, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUT_XON), on_flow, chip);
    avr_irq_register_notify(irq(chip, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUT_XOFF), on_flow, chip);
    return chip;
}

void chip_free(chip_t *chip)
{
    avr_terminate(chip->avr);
    free(chip);
}

void chip_reset(chip_t *chip)
{
    avr_reset(chip->avr);
    look(chip);
}

/* Send the program into an endless loop with interrupts off. */
void chip_wedge(chip_t *chip)
{
    memcpy(chip->avr->flash + SPARE_FLASH, "\xF8\x94\xFF\xCF", 4); /* cli; rjmp . */
    chip->avr->pc = SPARE_FLASH;
    chip->avr->state = cpu_Running;
}

/* Queue bytes, which then arrive at 115200 baud. Returns how many are waiting. */
int chip_send(chip_t *chip, const uint8_t *data, int length)
{
    if (chip->in_sent == chip->in_length)
        chip->in_sent = chip->in_length = 0;
    if (chip->in_length + length > ROOM)
        abort();
    memcpy(chip->in + chip->in_length, data, length);
    chip->in_length += length;
    return chip->in_length - chip->in_sent;
}

/* Run to cycle `until`, or if `for_reply` until a line has come back. Returns the cycle; 0 after a crash. */
uint64_t chip_run(chip_t *chip, uint64_t until, int for_reply)
{
    avr_t *avr = chip->avr;
    chip->lines = 0;
    while (avr->cycle < until && !(for_reply && chip->lines)) {
        uint64_t alarm = until;
        if (avr->pc == 0)
            after_reset(chip);
        if (chip->in_sent < chip->in_length) {
            if (avr->cycle >= chip->next_byte) {
                if (!chip->held_off)
                    avr_raise_irq(irq(chip, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), chip->in[chip->in_sent++]);
                chip->next_byte = avr->cycle + BYTE_CYCLES;
            }
            alarm = chip->next_byte < until ? chip->next_byte : until;
        }
        if (alarm != chip->alarm) /* a sleeping chip skips to its next timer */
            avr_cycle_timer_register(avr, (chip->alarm = alarm) - avr->cycle, wake, chip);
        int state = avr_run(avr);
        if (state == cpu_Crashed || state == cpu_Done)
            return 0;
        look(chip);
    }
    return avr->cycle;
}

uint8_t *chip_memory(chip_t *chip)
{
    return chip->avr->data;
}

int chip_resets(chip_t *chip)
{
    return chip->resets;
}

int chip_take_bytes(chip_t *chip, uint8_t *into)
{
    int length = chip->out_length;
    memcpy(into, chip->out, length);
    chip->out_length = 0;
    return length;
}

int chip_take_edges(chip_t *chip, edge_t *into)
{
    int count = chip->edge_count;
    memcpy(into, chip->edges, count * sizeof *into);
    chip->edge_count = 0;
    return count;
}
