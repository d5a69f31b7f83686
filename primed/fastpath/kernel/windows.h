// What the daemon and the programs both change: windows of numbers seen, and counters.

enum { BLOCKS = 512, LATEST = 4096, TRIES = 4 };

struct window {
    u64 next;  // one more than the highest number seen. In a counter, the next number to give out
    u64 floor;  // the daemon alone knows about numbers below it
    u64 blocks[BLOCKS];  // each has the high bits of 32 numbers, and then a bit for each of them
};

MAP(windows, ARRAY, 4, sizeof(struct window), 256);

INLINE u64 *block_of(struct window *window, u32 number) {
    return window->blocks + masked(number >> 5, BLOCKS - 1);
}

// Return the block with the number in it. That is no change if later numbers have taken its place.
INLINE u64 with_number(u64 block, u32 number) {
    u64 start = (u64)(number >> 5) << 32;
    return block >> 32 > number >> 5 ? block
                                     : (block < start ? start : block) | 1u << (number & 31);
}

INLINE int has(struct window *window, u32 number) {
    u64 block = WORD(u64, block_of(window, number));
    return with_number(block, number) == block;
}

// Record a number, and return whether it was new. Of all who claim one number, only one succeeds.
INLINE int claim(struct window *window, u32 number) {
    u64 *block = block_of(window, number);
    for (int try = 0; try < TRIES; try++) {
        u64 before = WORD(u64, block), after = with_number(before, number);
        if (after == before) break;
        if (swap_if(block, before, after) != before) continue;
        if (number >= window->next) window->next = number + 1ull;
        return 1;
    }
    return 0;
}

INLINE int can_judge(struct window *window, u64 number) {
    return number >= window->floor && number + LATEST >= window->next;
}
