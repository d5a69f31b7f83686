// The maps, and what is in them. tables.py and decisions.py pack the same structures.

enum { ADDRESS = FAMILY == 4 ? 4 : 16, IP = FAMILY == 4 ? 20 : 40, LINK = 14, UDP = 8 };
enum { ADDRESSES = IP - 2 * ADDRESS, OUTER = LINK + IP + UDP, MAX_FRAME = 1514, MAX_COPIES = 8 };
enum { TCP_PROTOCOL = 6, UDP_PROTOCOL = 17, FRAGMENT_PROTOCOL = 44 };

// What the packets under one lease have in common.
struct key {
    u32 interface;  // 0 if they are caught on their way out
    u8 dscp, protocol, head_size, unused, ports[8];
    u8 sender[16], addresses[2 * ADDRESS];
    u8 seal[16], to[24], head[64];  // the frame's own bytes, up to the packet's number
};

struct lease {
    u64 until;  // or else:
#define ENDED 0  // a packet has gone to the daemon, and those after it must not overtake it
#define WATCHED 1  // none has done so since the daemon asked
    u64 sampled;
    u32 decision, unused;
};

// Bytes that go in front of others, and those that go behind. The rest of the 64 is padding.
struct prefix {
    u8 size, right_aligned[63];
};
struct suffix {
    u8 left_aligned[63], size;
};

struct copy {
    u64 interface;
    struct prefix outer, head, to, covered_addresses;
    struct suffix tail;
};

enum { REPLAYS, DELIVERED, RELAYED, HEARD, NUMBERS, SEALS, WINDOWS };
enum { PACKETS, DUPLICATES, TUNNELLED_IN, TUNNELLED_OUT, COUNTERS };
#define NONE 0xFFFF

struct decision {
    u16 windows[WINDOWS];  // an index, or NONE
    u16 room;  // for the packet and its number, in the copy that has least
    u8 copy_count, delivers, only_duplicates, keeps, hops_left, tunnels, unused[4];
    u64 least_counter;
    u8 stream[24], secret[BLOCK];
    struct suffix heard_tail;
    struct prefix heard_index, heard_addresses, index, seal;
    struct copy copies[MAX_COPIES];
};

struct settings {
    u32 port, tun;
    u64 lease_time, sample_interval, kept, counters[COUNTERS];
};

// Packets are kept in a ring. `places` says where, by the sum of the number and the stream's id.
enum { KEPT = 1024, PLACES = 1 << 15 };
struct kept {
    u64 time;  // 0 while it is being written
    u8 stream[24];
    u32 number;
    u16 size, hops_left;
    u8 packet[0x600];
};

struct sample {
    u32 decision, number, counter;
    u16 claimed, size;  // a bit for each window
    u8 frame[0x600];
};

// The packet in hand. It is at `buffer + PACKET`, and each frame is built round it.
enum { PACKET = 256, FRONT = 0x1FF, BACK = 0x7FF };
struct work {
    struct blake2s hash;
    struct key key;
    u64 time, offset;
    struct suffix tail;
    u8 tag[24], bytes[16];
    u32 decision, size, number, counter, sealed, due, delivers, copies_left;
    u32 start, end, digest_start, digested, after_digest, unfinished;
    u8 buffer[FRONT + BACK + 514];
};

// A program goes on to another by a tail call, since the verifier could not follow them as one.
enum { DIGEST, REPEAT, COPY, TRANSMIT, STEPS };

MAP(settings, ARRAY, 4, sizeof(struct settings), 1);
MAP(addresses, HASH, ADDRESS, 1, 64);
MAP(leases, LRU_HASH, sizeof(struct key), sizeof(struct lease), 1024);
MAP(decisions, ARRAY, 4, sizeof(struct decision), 256);
MAP(kept, ARRAY, 4, sizeof(struct kept), KEPT);
MAP(places, ARRAY, 4, 8, PLACES);
MAP(samples, RING_BUFFER, 0, 0, 1 << 17);
MAP(works, PER_CPU_ARRAY, 4, sizeof(struct work), 1);
MAP(steps, PROGRAM_ARRAY, 4, 4, STEPS);
