// Reading and writing the few parts of a frame that differ from one packet to the next.

enum { SEAL_HEAD = 13, TAG = 19, NIL = 0xC0, BIN8 = 0xC4, BIN16 = 0xC5, UINT8 = 0xCC };
#define UNREADABLE (1ull << 32)

// An offset goes through memory, or Linux 6.1 refuses it for having a known value on some paths.
INLINE u8 *in_buffer(struct work *w, u64 at, u64 mask) {
    WORD(u64, &w->offset) = at;
    return w->buffer + masked(WORD(u64, &w->offset), mask);
}
INLINE u8 *front(struct work *w, u32 at) { return in_buffer(w, at, FRONT); }
INLINE u8 *back(struct work *w, u32 at) { return in_buffer(w, at, BACK); }

// `most` is a power of two.
INLINE int load_some(struct skb *skb, u32 at, void *to, u32 size, u32 most) {
    return size > most || (size && load_bytes(skb, at, to, masked(size - 1, most - 1) + 1));
}

// It takes two steps because only masks convince the verifier that the bytes will fit.
INLINE void load_up_to_1536(struct skb *skb, u32 at, u8 *to, u64 size) {
    load_bytes(skb, at, to, masked(size > 0x400 ? 0x3FF : size - 1, 0x3FF) + 1);
    if (size > 0x400) load_bytes(skb, at + 0x400, to + 0x400, masked(size - 1, 0x1FF) + 1);
}

// Read a msgpack integer if `first` is UINT8, or a byte string's length if it is BIN8.
INLINE u64 read_number(struct skb *skb, struct work *w, u32 *at, u8 first) {
    if (load_bytes(skb, *at, w->bytes, 5)) return UNREADABLE;
    u32 type = w->bytes[0], order = type - first, size = 1 << (order & 3);
    *at += 1;
    if (first == UINT8 && type < 0x80) return type;
    *at += size;
    return order > 2 ? UNREADABLE : big32(WORD(u32, w->bytes + 1)) >> (32 - 8 * size);
}

INLINE u32 number_size(u64 value) {
    return value < 0x80 ? 1 : value < 0x100 ? 2 : value < 0x10000 ? 3 : 5;
}

// Each of these writes in front of `at`, and returns the new start. It may spoil the bytes before.
INLINE u32 put_number(struct work *w, u32 at, u32 value, u8 first) {
    u32 size = number_size(first == UINT8 ? value : value | 0x80);
    WORD(u32, front(w, at - 4)) = big32(value);
    if (size > 1) *front(w, at - size) = first + (size - 1) / 2;
    return at - size;
}

INLINE u32 put(struct work *w, u32 at, const struct prefix *prefix) {
    copy_words(front(w, at - 64), prefix, 8);
    return at - prefix->size;
}

// Put the key, and what else the tag covers, in front of the content at `at`. See seal.py.
INLINE void cover(struct work* w, u32 at, const struct prefix* index,
                  const struct prefix* addresses, const u8* secret) {
    at = put(w, at, addresses) - 8;
    WORD(u64, front(w, at)) = big64(w->counter);
    w->digest_start = put(w, at, index) - BLOCK;
    copy_words(front(w, w->digest_start), secret, 8);
}

INLINE u16 folded(u64 sum) {
    sum = (sum & 0xFFFF) + (sum >> 16 & 0xFFFF) + (sum >> 32);
    sum = (sum & 0xFFFF) + (sum >> 16);
    return sum + (sum >> 16);
}

// Add up the addresses and the UDP datagram of the frame at `start`, as far as `end`.
INLINE u16 udp_sum(struct work *w, u32 start, u32 end) {
    u64 sum = big16(UDP_PROTOCOL) + WORD(u16, front(w, start) + LINK + IP + 4);
    WORD(u32, back(w, end)) = 0;
    u32 at = start + LINK + ADDRESSES;
#pragma unroll
    for (int i = 0; i < 3; i++, at += 508) {  // older kernels take at most 512 bytes at once
        if (at >= end) break;
        u32 size = end - at > 508 ? 508 : end - at + 3;
        sum += (u32)csum_diff(0, 0, back(w, at), masked(size, 508), 0);
    }
    return folded(sum);
}

INLINE u16 ipv4_sum(u8 *header) { return folded((u32)csum_diff(0, 0, header, IP, 0)); }

INLINE int has_sound_checksums(struct work *w, u32 start, u32 end) {
    u8 *ip = front(w, start) + LINK;
    u16 given = WORD(u16, ip + IP + 6);
    if (FAMILY == 4 && ipv4_sum(ip) != 0xFFFF) return 0;
    if (!given) return FAMILY == 4;
    // A sender behind a veth leaves only the sum of the pseudo-header, for its device to finish.
    u32 pseudo = big16(UDP_PROTOCOL) + WORD(u16, ip + IP + 4);
    w->unfinished = given == folded((u32)csum_diff(0, 0, ip + ADDRESSES, 2 * ADDRESS, pseudo));
    return w->unfinished || udp_sum(w, start, end) == 0xFFFF;
}

INLINE void finish_headers(struct work *w, u32 start, u32 end) {
    u8 *ip = front(w, start) + LINK;
    WORD(u16, ip + IP + 4) = big16(end - start - LINK - IP);
    if (FAMILY == 4) {
        WORD(u16, ip + 2) = big16(end - start - LINK);
        WORD(u16, ip + 4) = random();
        WORD(u16, ip + 10) = ~ipv4_sum(ip);
    } else {
        WORD(u16, ip + 4) = WORD(u16, ip + IP + 4);
    }
    u16 sum = ~udp_sum(w, start, end);
    WORD(u16, ip + IP + 6) = sum ? sum : 0xFFFF;
}

INLINE u8 protocol_of(const u8 *ip) { return ip[FAMILY == 4 ? 9 : 6]; }
INLINE int is_multicast(const u8 *ip) {
    return FAMILY == 4 ? ip[16] >> 4 == 0xE : ip[24] == 0xFF;
}
INLINE int has_plain_header(const u8 *ip) {
    return FAMILY == 6 || (ip[0] == 0x45 && !(WORD(u16, ip + 6) & big16(0x3FFF)));
}

// Put the carried packet at `at` in the key, as `decisions.key_of` does. Return 0 if it has no key.
INLINE int read_packet(struct skb *skb, struct work *w, u32 at) {
    u8 *ip = w->buffer + PACKET;
    if (w->size < IP + UDP || load_bytes(skb, at, ip, IP + UDP) || ip[0] >> 4 != FAMILY) return 0;
    w->key.dscp = FAMILY == 4 ? ip[1] >> 2 : (ip[0] & 0xF) << 2 | ip[1] >> 6;
    copy_words(w->key.addresses, ip + ADDRESSES, ADDRESS / 4);
    if (is_multicast(ip)) return 1;
    w->key.protocol = protocol_of(ip);
    WORD(u32, w->key.ports) = WORD(u32, ip + IP);
    return has_plain_header(ip);
}
