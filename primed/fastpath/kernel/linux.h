// The little of Linux's BPF interface that we use, so that building needs no headers.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;

struct skb {
    u32 length, type, mark, queue, ethertype, vlan_present, unused1[2], priority, unused2;
    u32 interface, unused3[33], gso_size;
};

struct map {
    u32 type, key_size, value_size, entries;
};

enum { HASH = 1, ARRAY = 2, PROGRAM_ARRAY = 3, PER_CPU_ARRAY = 6, LRU_HASH = 9, RING_BUFFER = 27 };
enum { PASS = -1, DROP = 2 };  // a classifier's verdicts
enum { TO_OTHER_HOST = 3, INGRESS = 1, AFTER_LINK_HEADER = 1, FROM_IP_HEADER = 1, NEW_HASH = 2 };
enum { UNVERIFIED = 3 };

#define MAP(name, ...) struct map name __attribute__((section("maps"), used)) = {__VA_ARGS__}
#define PROGRAM(name) __attribute__((section("tc/" #name), used)) int name(struct skb *skb)
#define INLINE static inline __attribute__((always_inline))
#define HELPER(number, type, name, ...) static type (*const name)(__VA_ARGS__) = (void *)number

HELPER(1, void *, map_lookup, struct map *, const void *key);
HELPER(2, long, map_update, struct map *, const void *key, const void *value, u64 flags);
HELPER(5, u64, now, void);
HELPER(7, u32, random, void);
HELPER(9, long, store_bytes, struct skb *, u32 at, const void *from, u64 size, u64 flags);
HELPER(12, long, tail_call, struct skb *, struct map *, u32 index);
HELPER(13, long, clone_redirect, struct skb *, u32 interface, u64 flags);
HELPER(23, long, redirect, u32 interface, u64 flags);
HELPER(26, long, load_bytes, struct skb *, u32 at, void *to, u64 size);
HELPER(28, long, csum_diff, void *before, u32 size_before, void *after, u64 size, u32 sum);
HELPER(38, long, change_tail, struct skb *, u32 length, u64 flags);
HELPER(50, long, adjust_room, struct skb *, int change, u32 mode, u64 flags);
HELPER(68, long, load_bytes_relative, struct skb *, u32 at, void *to, u64 size, u32 origin);
HELPER(131, void *, ringbuf_reserve, struct map *, u64 size, u64 flags);
HELPER(132, void, ringbuf_submit, void *record, u64 flags);
HELPER(135, long, csum_level, struct skb *, u64 level);

#define big16 __builtin_bswap16
#define big32 __builtin_bswap32
#define big64 __builtin_bswap64

// These two are atomic, and return what the word held before.
INLINE u64 swap_if(u64 *word, u64 expected, u64 wanted) {
    register u64 held asm("r0") = expected;
    asm volatile("r0 = cmpxchg_64(%1 + 0, r0, %2)"
                 : "+r"(held)
                 : "r"(word), "r"(wanted)
                 : "memory");
    return held;
}
INLINE u64 fetch_add(u64 *word, u64 amount) {
    asm volatile("%0 = atomic_fetch_add((u64 *)(%1 + 0), %0)"
                 : "+r"(amount)
                 : "r"(word)
                 : "memory");
    return amount;
}

// Every processor that has a BPF compiler can reach a word at any address.
#define WORD(type, address) (*(volatile type *)(address))

// The verifier has to see a mask on each offset, even where the compiler knows that it is idle.
INLINE u64 masked(u64 value, u64 mask) {
    asm volatile("" : "+r"(value));
    return value & mask;
}

INLINE void *entry(struct map *map, u64 index) { return map_lookup(map, &index); }

INLINE void copy_words(void *to, const void *from, int words) {
#pragma unroll
    for (int i = 0; i < words; i++) WORD(u64, to + 8 * i) = WORD(u64, from + 8 * i);
}

INLINE void clear_words(void *to, int words) {
#pragma unroll
    for (int i = 0; i < words; i++) WORD(u64, to + 8 * i) = 0;
}

INLINE u64 words_differ(const void *a, const void *b, int words) {
    u64 difference = 0;
#pragma unroll
    for (int i = 0; i < words; i++) difference |= WORD(u64, a + 8 * i) ^ WORD(u64, b + 8 * i);
    return difference;
}
