/* Runs net.c for snnhw, on this computer or on QEMU's Cortex-M4. runner.py is the other side.
 * For each byte on its standard input it turns the file `request` into `reply`, and then answers
 * with a byte. It ends with its input. */

#include "net.h"

enum { STEPS, SIGNAL, SELF_TEST };

#ifdef ON_QEMU

enum { OPEN = 1, CLOSE = 2, WRITE = 5, READ = 6, EXIT = 0x18, FINISHED = 0x20026, PAINT = 0x5A };
#define SYSTICK ((volatile uint32_t *)0xE000E010)
#define INSTRUCTIONS_A_TICK 40 /* with -icount shift=0, at the board's 25 MHz */
#define PAINTED_BYTES 0x10000

typedef uint32_t file;
int main(void);

static uint32_t semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;

    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uint32_t call(uint32_t operation, uintptr_t a, uintptr_t b, uintptr_t c)
{
    const uintptr_t arguments[] = {a, b, c};

    return semihost(operation, (uintptr_t)arguments);
}

#define OPENED(name, writing) call(OPEN, (uintptr_t)name, writing ? 5 : 1, sizeof name - 1)
#define STANDARD(writing) OPENED(":tt", writing)
#define CLOSED(from) !call(CLOSE, from, 0, 0)
#define GOT(from, place, size) !call(READ, from, (uintptr_t)(place), size)
#define PUT(to, place, size) !call(WRITE, to, (uintptr_t)(place), size)
#define NOW() (0u - SYSTICK[2])
#define SINCE(start) ((NOW() - (start) & 0xFFFFFF) * INSTRUCTIONS_A_TICK)

static void fail(void)
{
    semihost(EXIT, 0);
}

void start(void)
{
    SYSTICK[1] = 0xFFFFFF, SYSTICK[2] = 0, SYSTICK[0] = 5;
    semihost(EXIT, main() ? 0 : FINISHED);
}

extern char stack_top[];
__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[6])(void);
} vectors = {stack_top, {start, fail, fail, fail, fail, fail}};

/* The bytes of stack that the self-test takes, which calls every part of the network. */
static uint32_t stack_used(net_state *state)
{
    volatile char *top;
    uint32_t used;

    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (used = 1; used <= PAINTED_BYTES; ++used)
        *(top - used) = PAINT;
    net_self_test(state);
    for (used = PAINTED_BYTES; used && *(top - used) == PAINT; --used)
        ;
    return used;
}

#else

#include <stdio.h>

typedef FILE *file;
#define OPENED(name, writing) fopen(name, writing ? "wb" : "rb")
#define STANDARD(writing) (writing ? stdout : stdin)
#define CLOSED(from) !fclose(from)
#define GOT(from, place, size) (fread(place, 1, size, from) == (size))
#define PUT(to, place, size) (fwrite(place, 1, size, to) == (size) && (to != stdout || !fflush(to)))
#define NOW() 0u
#define SINCE(start) (start)
#define stack_used(state) 0u

#endif

static const int sizes[NET_LAYERS] = {LAYER_SIZES};
static net_state state;
static int16_t input[NET_INPUTS];
#ifdef NET_HOP
static net_sample samples[NET_HOP * NET_SENSORS];
#endif

static struct {
    int64_t scores[NET_OUTPUTS], overshoot[NET_OUTPUTS];
    uint32_t instructions;
    int32_t answer, registers[OUTPUT_REGISTERS];
    uint8_t events[NET_OUTPUTS], fired[(NEURONS + 7) / 8];
} record;

static void look(void)
{
    int layer, n, neuron = 0;

    for (n = 0; n < (int)sizeof record.fired; ++n)
        record.fired[n] = 0;
    for (layer = 0; layer < NET_LAYERS; ++layer) {
        for (n = 0; n < sizes[layer]; ++n, ++neuron)
            record.fired[neuron / 8] |= (uint8_t)(net_fired(&state, layer, n) << neuron % 8);
    }
    for (n = 0; n < OUTPUT_REGISTERS; ++n)
        record.registers[n] = state.registers[FIRST_OUTPUT_REGISTER + n];
    for (n = 0; n < NET_OUTPUTS; ++n) {
#if HAS_OVERSHOOT
        record.overshoot[n] = state.overshoot[n];
#endif
#ifdef NET_ONE
        record.scores[n] = net_score(&state, n);
#endif
#if HAS_EVENTS
        record.events[n] = (uint8_t)net_event(&state, n);
#endif
    }
#if HAS_CLASS
    record.answer = net_class(&state);
#endif
}

static int step(file request, uint32_t kind)
{
    uint32_t started = 0;

    if (kind == STEPS) {
        if (!GOT(request, input, sizeof input))
            return 0;
        started = NOW();
        net_step(&state, input);
    }
#ifdef NET_HOP
    if (kind == SIGNAL) {
        if (!GOT(request, samples, sizeof samples))
            return 0;
        started = NOW();
        net_feed(&state, samples, NET_HOP, NULL, NULL);
    }
#endif
    record.instructions = SINCE(started);
    look();
    return 1;
}

static int serve(file request, file reply)
{
    struct {
        uint32_t kind, samples, steps, resumes, trial;
    } asked;
    uint32_t sample, n;

    if (!GOT(request, &asked, sizeof asked))
        return 0;
    if (asked.kind == SELF_TEST) {
        const uint32_t found[] = {(uint32_t)net_self_test(&state), stack_used(&state), sizeof state};

        return PUT(reply, found, sizeof found);
    }
    for (sample = 0; sample < asked.samples; ++sample) {
        net_reset(&state);
        if (asked.resumes && !GOT(request, &state, STATE_BYTES))
            return 0;
#if IMPERFECT
        state.trial = asked.trial + sample;
#endif
        for (n = 0; n < asked.steps; ++n) {
            if (!step(request, asked.kind) || !PUT(reply, &record, RECORD_BYTES))
                return 0;
        }
        if (!PUT(reply, &state, STATE_BYTES))
            return 0;
    }
    return 1;
}

int main(void)
{
    const file in = STANDARD(0), out = STANDARD(1);
    char bell;

    while (GOT(in, &bell, 1)) {
        const file request = OPENED("request", 0), reply = OPENED("reply", 1);

        if (!(serve(request, reply) && CLOSED(request) && CLOSED(reply) && PUT(out, &bell, 1)))
            return 1;
    }
    return 0;
}
