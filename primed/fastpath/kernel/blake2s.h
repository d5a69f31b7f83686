// BLAKE2s, as RFC 7693 specifies it, for a key of 32 bytes and a digest of 16.
//
// The state is in a map, since without CAP_PERFMON each write to the stack costs a barrier.

enum { BLOCK = 64 };

struct blake2s {
    u32 h[8], v[16], m[16];
};

static const u32 IV[8] = {0x6A09E667, 0xBB67AE85, 0x3C6EF372, 0xA54FF53A,
                          0x510E527F, 0x9B05688C, 0x1F83D9AB, 0x5BE0CD19};

// Each round's order of the message's words, as hex digits from the left.
static const u64 SIGMA[10] = {0x0123456789ABCDEF, 0xEA489FD61C02B753, 0xB8C052FDAE367194,
                              0x7931DCBE265A40F8, 0x905724AFE1BC683D, 0x2C6A0B834D75FE19,
                              0xC51FED4A0763928B, 0xDB7EC13950F4862A, 0x6FE9B308C2D714A5,
                              0xA2847615FB9E3CD0};

// BPF cannot rotate. A multiplication by `twice` puts the word beside itself, and a shift ends it.
#define XOR_AND_ROTATE(x, y, bits) \
    "w" #x " ^= w" #y "; r" #x " *= %[twice]; r" #x " >>= " #bits ";"
#define HALF_MIX(word, first, second)                                                \
    "w5 = *(u32 *)(%[state] + %[" #word "]); w1 += w5; w1 += w2;"                    \
    XOR_AND_ROTATE(4, 1, first) "w3 += w4;" XOR_AND_ROTATE(2, 3, second)

// The RFC's function G. It is in assembly because the compiler makes it half as long again.
#define MIX(A, B, C, D, nth)                                                                     \
    asm volatile(                                                                                \
        "w1 = *(u32 *)(%[state] + %[a]); w2 = *(u32 *)(%[state] + %[b]);"                        \
        "w3 = *(u32 *)(%[state] + %[c]); w4 = *(u32 *)(%[state] + %[d]);"                        \
        HALF_MIX(x, 16, 12) HALF_MIX(y, 8, 7)                                                    \
        "*(u32 *)(%[state] + %[a]) = w1; *(u32 *)(%[state] + %[b]) = w2;"                        \
        "*(u32 *)(%[state] + %[c]) = w3; *(u32 *)(%[state] + %[d]) = w4;"                        \
        :                                                                                        \
        : [state] "r"(state), [twice] "r"(twice), [a] "i"(V(A)), [b] "i"(V(B)), [c] "i"(V(C)),   \
          [d] "i"(V(D)), [x] "i"(M(2 * nth)), [y] "i"(M(2 * nth + 1))                            \
        : "r1", "r2", "r3", "r4", "r5", "memory")
#define V(i) (__builtin_offsetof(struct blake2s, v) + 4 * (i))
#define M(i) (__builtin_offsetof(struct blake2s, m) + 4 * (SIGMA[round] >> (60 - 4 * (i)) & 15))

INLINE void blake2s_begin(struct blake2s *state) {
#pragma unroll
    for (int i = 0; i < 8; i++) state->h[i] = IV[i] ^ (i ? 0 : 0x01012010);
}

// `so_far` counts the bytes up to the end of this block. `last` has all of its bits set, or none.
INLINE void blake2s_block(struct blake2s *state, const u8 *block, u32 so_far, u32 last) {
    u64 twice = 0x100000001;
    copy_words(state->m, block, 8);
    copy_words(state->v, state->h, 4);
#pragma unroll
    for (int i = 0; i < 8; i++)
        WORD(u32, state->v + 8 + i) = IV[i] ^ (i == 4 ? so_far : i == 6 ? last : 0);
#pragma unroll
    for (int round = 0; round < 10; round++) {
        MIX(0, 4, 8, 12, 0); MIX(1, 5, 9, 13, 1); MIX(2, 6, 10, 14, 2); MIX(3, 7, 11, 15, 3);
        MIX(0, 5, 10, 15, 4); MIX(1, 6, 11, 12, 5); MIX(2, 7, 8, 13, 6); MIX(3, 4, 9, 14, 7);
    }
#pragma unroll
    for (int i = 0; i < 8; i += 2)
        WORD(u64, state->h + i) ^= WORD(u64, state->v + i) ^ WORD(u64, state->v + 8 + i);
}
