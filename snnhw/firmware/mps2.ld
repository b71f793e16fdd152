/* QEMU's board mps2-an386. It starts with zeroed memory, and nothing here has other first values. */
MEMORY {
    flash (rx) : ORIGIN = 0, LENGTH = 4M
    ram (rw) : ORIGIN = 0x20000000, LENGTH = 4M - 128K
}

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > flash
    .ARM.exidx : { *(.ARM.exidx*) } > flash
    .bss : { *(.bss*) } > ram
}

stack_top = 0x20400000;
