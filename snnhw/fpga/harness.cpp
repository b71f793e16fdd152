// Runs the core in Verilator, with its link on standard input and output.
// With CYCLES_PER_BIT, every byte passes bit by bit through the serial port. SIGUSR1 resets it.

#include <poll.h>
#include <unistd.h>

#include <csignal>
#include <cstdint>
#include <cstdlib>
#include <vector>

#include "Vcore.h"

namespace {

volatile std::sig_atomic_t reset_asked = 0;
std::vector<uint8_t> incoming, outgoing;
size_t taken = 0;

bool waiting() { return taken < incoming.size(); }

// Writes what the core has sent, and reads what has come. It ends the program with its input.
void exchange(bool idle) {
    for (size_t sent = 0; sent < outgoing.size();) {
        ssize_t count = write(1, outgoing.data() + sent, outgoing.size() - sent);
        if (count <= 0) std::exit(0);
        sent += count;
    }
    outgoing.clear();
    pollfd input{0, POLLIN, 0};
    if (waiting() || poll(&input, 1, idle ? 50 : 0) <= 0) return;
    incoming.resize(1 << 16);
    ssize_t count = read(0, incoming.data(), incoming.size());
    if (count <= 0) std::exit(0);
    incoming.resize(count);
    taken = 0;
}

#ifdef CYCLES_PER_BIT

// The other end of the wire. It keeps the exact baud rate, and not the core's rounded one.
struct Port {
    long sending = -1, hearing = -1;  // cycles into the byte
    int bits = 0, byte = 0;

    bool idle() const { return sending < 0 && hearing < 0; }

    void drive(Vcore& core) {
        if (sending < 0 && waiting()) sending = 0;
        int bit = sending < 0 ? 9 : int(sending++ / (CYCLES_PER_BIT));
        core.rx = bit > 8 || (bit > 0 && incoming[taken] >> (bit - 1) & 1);
        if (bit == 10) sending = -1, ++taken;
    }

    void listen(Vcore& core) {
        if (hearing < 0 && !core.tx) hearing = bits = byte = 0;
        if (hearing < 0 || hearing++ < (bits + 1.5) * (CYCLES_PER_BIT)) return;
        if (bits < 8) {
            byte |= core.tx << bits++;
            return;
        }
        if (core.tx) outgoing.push_back(byte);
        hearing = -1;
    }
};

#else

struct Port {
    bool idle() const { return true; }

    void drive(Vcore& core) {
        core.tx_ready = 1;
        core.rx_valid = waiting();
        if (waiting()) core.rx_data = incoming[taken];
    }

    void listen(Vcore& core) {
        taken += core.rx_valid && core.rx_ready;
        if (core.tx_valid) outgoing.push_back(core.tx_data);
    }
};

#endif

}  // namespace

int main() {
    VerilatedContext context;
    context.threads(1);
    context.randReset(2);  // memories start with noise, as nothing may rely on their first contents
    context.randSeed(1);
    Vcore core(&context);
    Port port;
    std::signal(SIGUSR1, [](int) { reset_asked = 1; });
    std::signal(SIGINT, SIG_IGN);
    for (long cycle = 0, quiet = 0, resetting = 1;; ++cycle) {
        if (reset_asked) reset_asked = 0, resetting = 1;
        core.rst = resetting, resetting = 0;
        port.drive(core);
        core.clk = 0;
        core.eval();
        port.listen(core);
        core.clk = 1;
        core.eval();
        quiet = core.busy || waiting() || !port.idle() ? 0 : quiet + 1;
        if (quiet > 16 || cycle % 8192 == 0) exchange(quiet > 16);
    }
}
