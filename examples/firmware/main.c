/* A wake-word detector. On a computer it reads raw 16-bit sound from its standard input:
 *
 *     snnhw export RUN/compiled.onnx --out net.c
 *     cc -std=c99 -O2 -I. main.c net.c -o listen
 *     arecord -q -f S16_LE -c 1 -r 8000 -t raw | ./listen
 *
 * On a board, give net_feed each buffer that the microphone fills, and replace printf. */

#include <stdio.h>

#include "net.h"

static void after_each_step(const net_state *state, void *context)
{
    uint64_t *points = (uint64_t *)context;
    int word;

    *points += NET_HOP;
    for (word = 0; word < NET_OUTPUTS; ++word) {
        if (net_event(state, word)) {
            printf("%lu ms: %s\n", (unsigned long)(*points * 1000 / NET_RATE), net_names[word]);
            fflush(stdout);
        }
    }
}

int main(void)
{
    static net_state state;
    net_sample sound[160];
    uint64_t points = 0;
    size_t count;

    if (!net_self_test(&state)) {
        fputs("this build does not compute what snnhw's emulator does\n", stderr);
        return 1;
    }
    while ((count = fread(sound, sizeof *sound, sizeof sound / sizeof *sound, stdin)) > 0)
        net_feed(&state, sound, count, after_each_step, &points);
    return 0;
}
