// The fast path: the kernel repeats what the daemon did with an earlier packet of a stream.
//
// It decides nothing. A packet either matches a lease in every byte that the daemon's decision
// could have depended on, or it goes to the daemon untouched. docs/fast-path.md has the design. It
// is compiled twice, with FAMILY as 4 and as 6, by `python -m primed.fastpath.build`.

#include "linux.h"
#include "blake2s.h"
#include "windows.h"
#include "state.h"
#include "frames.h"

#define WORK(otherwise)                                                    \
    struct settings *host = entry(&settings, 0);                           \
    struct work *w = entry(&works, 0);                                     \
    if (!host || !w) return otherwise
#define DECISION(otherwise)                                                \
    struct decision *d = entry(&decisions, w->decision);                   \
    if (!d) return otherwise

INLINE int to_daemon(struct settings *host, struct work *w) {
    return w->key.interface ? PASS : redirect(host->tun, 0);
}

INLINE struct window *window_of(struct decision *d, int which) {
    return entry(&windows, d->windows[which]);  // there is none at the index NONE
}

INLINE int fits(struct decision *d, struct work *w) {
    struct window *numbers = window_of(d, NUMBERS);
    u64 number = numbers ? numbers->next + MAX_COPIES : w->number;  // others may take some first
    return w->size + (d->tunnels ? 0 : number_size(number)) <= d->room;
}

// Return whether the packet in hand has a lease. If it is not `regular`, that ends its lease.
INLINE int has_lease(struct settings *host, struct work *w, int regular) {
    struct lease *lease = map_lookup(&leases, &w->key);
    if (!lease) return 0;
    w->time = now();
    regular &= w->time < WORD(u64, &lease->until);
    w->decision = WORD(u32, &lease->decision);
    DECISION(0);
    if (!regular || words_differ(&w->tail, &d->heard_tail, 8) || !fits(d, w)) {
        lease->until = ENDED;
        return 0;
    }
    if ((w->due = w->time - lease->sampled >= host->sample_interval)) lease->sampled = w->time;
    return 1;
}

INLINE void begin(struct work *w, u32 interface) {
    clear_words(&w->key, sizeof w->key / 8);
    clear_words(&w->tail, 8);
    w->key.interface = interface;
    w->number = w->counter = w->sealed = w->unfinished = 0;
}

// Every packet that the daemon's filters take off a radio comes here, finished as for the air.
PROGRAM(caught) {
    WORK(DROP);
    begin(w, 0);
    w->size = skb->length - LINK;
    u8 *ip = w->buffer + PACKET;
    if (!read_packet(skb, w, LINK)) return to_daemon(host, w);
    int for_the_mesh = protocol_of(ip) == UDP_PROTOCOL && ip[FAMILY == 4 ? 8 : 7];
    if (has_lease(host, w, for_the_mesh || !is_multicast(ip)) &&
        !load_bytes(skb, LINK, ip, masked(w->size - 1, BACK) + 1))
        tail_call(skb, &steps, REPEAT);
    return to_daemon(host, w);
}

// Return where the UDP payload starts, or 0 if this is no datagram for our data port.
INLINE u32 read_outer(struct skb *skb, struct settings *host, struct work *w, int *whole) {
    u8 *frame = w->buffer, *ip = frame + LINK;
    u32 at = OUTER;
    if (load_bytes(skb, 0, frame, OUTER + 8)) return 0;
    if (FAMILY == 6 && ip[6] == FRAGMENT_PROTOCOL && ip[IP] == UDP_PROTOCOL) {
        if (WORD(u16, ip + IP + 2) & big16(0xFFF8)) return 0;
        if (WORD(u16, ip + IP + 10) != big16(host->port)) return 0;
        at += 8;
    } else if (protocol_of(ip) != UDP_PROTOCOL || WORD(u16, ip + IP + 2) != big16(host->port)) {
        return 0;
    }
    if (FAMILY == 4 ? ip[0] != 0x45 || WORD(u16, ip + 6) & big16(0x1FFF) : ip[0] >> 4 != 6)
        return 0;
    if (skb->type >= TO_OTHER_HOST || skb->vlan_present) return 0;
    if (!map_lookup(&addresses, ip + ADDRESSES + ADDRESS)) return 0;
    // What we deliver passes here too, with no link header. Its contents must not pass for a frame.
    if (load_bytes_relative(skb, 0, w->bytes, 8, FROM_IP_HEADER)) return 0;
    if (!words_differ(w->bytes, frame, 1)) return 0;
    u32 length = skb->length - LINK - IP;
    *whole = at == OUTER && has_plain_header(ip) && !skb->gso_size && skb->length <= MAX_FRAME &&
             big16(WORD(u16, ip + IP + 4)) == length &&
             big16(WORD(u16, ip + (FAMILY == 4 ? 2 : 4))) == length + (FAMILY == 4 ? IP : 0);
    begin(w, skb->interface);
    __builtin_memcpy(w->key.sender, ip + ADDRESSES, ADDRESS);
    return at;
}

// Every packet that a radio receives comes here. docs/wire-format.md says what it reads.
PROGRAM(heard) {
    WORK(PASS);
    int whole;
    u32 at = read_outer(skb, host, w, &whole), end = skb->length;
    if (!at || load_bytes(skb, at, w->bytes, 3)) return PASS;
    u8 protocol = w->bytes[2];
    if ((w->sealed = !protocol)) {
        if (load_bytes(skb, at, w->key.seal, SEAL_HEAD)) return PASS;
        at += SEAL_HEAD;
        u64 counter = read_number(skb, w, &at, UINT8);
        if (counter == UNREADABLE || load_bytes(skb, at, w->bytes, 1)) return PASS;
        w->counter = counter;
        int to_all = w->bytes[0] == NIL;
        if (to_all ? load_bytes(skb, at, w->key.to, 2)
                   : load_bytes(skb, at, w->key.to, 3 + ADDRESS))
            return PASS;
        at += to_all ? 2 : 3 + ADDRESS;
        u64 size = read_number(skb, w, &at, BIN8);
        end -= TAG;
        whole = whole && at + size == end && !load_bytes(skb, end, w->tag + 5, TAG) &&
                WORD(u32, w->tag + 4) >> 8 == big32(0x91C41000);
    }
    u32 content = at;
    at += 3;
    read_number(skb, w, &at, UINT8);  // the sender's boot, or a tunnel's rank
    if (protocol != 127) {
        at += 3 + 2 * (2 + ADDRESS);
        read_number(skb, w, &at, UINT8);  // the hops left
        at += 1;
        read_number(skb, w, &at, UINT8);  // the stream
    }
    w->key.head_size = at - content;
    if (load_some(skb, content, w->key.head, at - content, 64)) return PASS;
    u64 number = protocol == 127 ? 0 : read_number(skb, w, &at, UINT8);
    u64 size = read_number(skb, w, &at, BIN8);
    w->number = number, w->size = size;
    if (number == UNREADABLE || size == UNREADABLE || !read_packet(skb, w, at)) return PASS;
    whole = whole && at + size <= end && end - at - size < 64 &&
            !load_some(skb, at + size, &w->tail, end - at - size, 64);
    w->tail.size = end - at - size;
    w->start = PACKET - at, w->digest_start = PACKET - at + content, w->end = PACKET - at + end;

    if (!has_lease(host, w, whole)) return PASS;
    DECISION(PASS);
    u32 start = WORD(u32, &w->start);
    if (load_bytes(skb, 0, front(w, start), masked(skb->length - 1, BACK) + 1)) return PASS;
    if (!has_sound_checksums(w, start, start + skb->length)) return PASS;
    if (w->sealed)
        cover(w, WORD(u32, &w->digest_start), &d->heard_index, &d->heard_addresses, d->secret);
    w->after_digest = REPEAT;
    tail_call(skb, &steps, w->sealed ? DIGEST : REPEAT);
    return PASS;
}

// Return whether that was the last block. The verifier checks a global function only once, however
// often it is called. Following the loop through each block would take it seconds.
__attribute__((noinline)) int digest_block(void) {
    struct work *w = entry(&works, 0);
    if (!w) return 1;
    u32 at = w->digest_start + w->digested, last = at + BLOCK >= w->end;
    w->digested = last ? w->end - w->digest_start : w->digested + BLOCK;
    blake2s_block(&w->hash, back(w, at), w->digested, -last);
    return last;
}

PROGRAM(digest) {
    WORK(DROP);
    clear_words(back(w, w->end), 8);
    blake2s_begin(&w->hash);
    w->digested = 0;
    for (int block = 0; block < MAX_FRAME / BLOCK + 3 && !digest_block(); block++) continue;
    tail_call(skb, &steps, w->after_digest);
    return DROP;
}

INLINE int claim_in(struct decision *d, int which, u32 number) {
    struct window *window = window_of(d, which);
    return (window ? claim(window, number) : 1) << which;
}

INLINE int is_for_us_to_judge(struct decision *d, struct work *w) {
#pragma unroll
    for (int which = REPLAYS; which <= HEARD; which++) {
        struct window *window = window_of(d, which);
        if (window && !can_judge(window, which == REPLAYS ? w->counter : w->number)) return 0;
        if (window && which == RELAYED && d->only_duplicates && !has(window, w->number)) return 0;
    }
    return 1;
}

INLINE void keep(struct skb *skb, struct settings *host, struct decision *d, struct work *w) {
    u32 place = fetch_add(&host->kept, 1) % KEPT;
    struct kept *record = entry(&kept, place);
    u64 *where = entry(&places, (WORD(u32, d->stream) + w->number) % PLACES);
    if (!record || !where) return;
    WORD(u64, &record->time) = 0;
    copy_words(record->stream, d->stream, 3);
    record->number = w->number, record->size = w->size, record->hops_left = d->hops_left;
    load_up_to_1536(skb, w->key.interface ? PACKET - w->start : LINK, record->packet, w->size);
    WORD(u64, &record->time) = w->time;
    *where = place;
}

INLINE int send_sample(struct skb *skb, struct work *w, u32 claimed) {
    struct sample *sample = ringbuf_reserve(&samples, sizeof *sample, 0);
    if (!sample) return 0;
    sample->decision = w->decision, sample->number = w->number, sample->counter = w->counter;
    sample->claimed = claimed, sample->size = skb->length;
    load_up_to_1536(skb, 0, sample->frame, skb->length);
    ringbuf_submit(sample, 0);
    return 1;
}

// The packet matches a lease. Once a number has been claimed for it, it is ours to deal with.
PROGRAM(repeat) {
    WORK(DROP);
    DECISION(DROP);
    if (w->sealed && (words_differ(w->hash.h, w->tag + 8, 2) || w->counter < d->least_counter))
        return PASS;
    if (!is_for_us_to_judge(d, w) || !claim_in(d, REPLAYS, w->counter)) return to_daemon(host, w);

    struct window *numbers = window_of(d, NUMBERS), *heard = window_of(d, HEARD);
    if (numbers) w->number = fetch_add(&numbers->next, 1);
    int in_order = !heard || heard->next == w->number;
    u32 claimed = 1 << REPLAYS | claim_in(d, DELIVERED, w->number) |
                  claim_in(d, RELAYED, w->number) | claim_in(d, HEARD, w->number);
    w->delivers = d->delivers && claimed & 1 << DELIVERED;
    w->copies_left = claimed & 1 << RELAYED ? d->copy_count : 0;
    if (d->keeps && claimed & 1 << HEARD) keep(skb, host, d, w);

    u8 *ip = w->buffer + PACKET;
    int closes = w->key.protocol == TCP_PROTOCOL && ip[IP + 13] & 5;  // with FIN or RST
    int notable = w->due || closes || (!in_order && claimed & 1 << HEARD);
    fetch_add(&host->counters[PACKETS], 1);
    if (!(notable && send_sample(skb, w, claimed))) {  // the daemon counts its samples itself
        if (d->delivers && !w->delivers) fetch_add(&host->counters[DUPLICATES], 1);
        if (d->tunnels && d->delivers) fetch_add(&host->counters[TUNNELLED_IN], 1);
        if (d->tunnels && !d->delivers) fetch_add(&host->counters[TUNNELLED_OUT], 1);
    }

    // The buffer is to carry other packets, so the kernel must forget what it knew of the checksum.
    // If it has one to finish, only taking the headers away makes it forget that.
    csum_level(skb, UNVERIFIED);
    if (w->unfinished && (adjust_room(skb, -IP - 16, AFTER_LINK_HEADER, 0) ||
                          adjust_room(skb, IP + 16, AFTER_LINK_HEADER, 0)))
        return DROP;
    skb->mark = skb->priority = 0;
    tail_call(skb, &steps, COPY);
    return DROP;
}

INLINE int fill(struct skb *skb, struct work *w, u32 start, u32 end) {
    return change_tail(skb, end - start, 0) ||
           store_bytes(skb, 0, front(w, start), masked(end - start - 1, BACK) + 1, NEW_HASH);
}

INLINE struct copy *next_copy(struct decision *d, struct work *w) {
    return d->copies + masked(d->copy_count - w->copies_left, MAX_COPIES - 1);
}

// Write the next copy's frame round the packet. When no copy is left, deliver the packet.
PROGRAM(copy) {
    WORK(DROP);
    DECISION(DROP);
    if (!w->copies_left) {
        if (!w->delivers || fill(skb, w, PACKET - LINK, PACKET + w->size)) return DROP;
        return redirect(host->tun, INGRESS);
    }
    struct copy *c = next_copy(d, w);
    copy_words(back(w, PACKET + w->size), &c->tail, 8);
    w->end = PACKET + w->size + c->tail.size;
    u32 at = put_number(w, PACKET, w->size, BIN8);
    w->start = put(w, d->tunnels ? at : put_number(w, at, w->number, UINT8), &c->head);
    struct window *seals = window_of(d, SEALS);
    if (seals) {
        w->counter = fetch_add(&seals->next, 1);
        cover(w, w->start, &d->index, &c->covered_addresses, d->secret);
    }
    w->after_digest = TRANSMIT;
    tail_call(skb, &steps, seals ? DIGEST : TRANSMIT);
    return DROP;
}

PROGRAM(transmit) {
    WORK(DROP);
    DECISION(DROP);
    struct copy *c = next_copy(d, w);
    if (d->windows[SEALS] != NONE) {
        WORD(u32, back(w, w->end)) = big32(0x91C41000);  // an array of one string of 16 bytes
        copy_words(back(w, w->end) + 3, w->hash.h, 2);
        u32 at = put(w, put_number(w, w->start, w->end - w->start, BIN8), &c->to);
        w->start = put(w, put_number(w, at, w->counter, UINT8), &d->seal);
        w->end += TAG;
    }
    u32 start = put(w, WORD(u32, &w->start), &c->outer), end = WORD(u32, &w->end);
    finish_headers(w, start, end);
    if (fill(skb, w, start, end)) return DROP;
    if (!--w->copies_left && !w->delivers) return redirect(c->interface, 0);
    clone_redirect(skb, c->interface, 0);
    tail_call(skb, &steps, COPY);
    return DROP;
}

// The daemon runs this itself, for whatever has to be done in one step or by the kernel's clock.
enum { TIME, HAS, CLAIM, TAKE, WATCH, RENEW, FORCE };

struct request {
    u32 operation, index;
    u64 number;  // and the answer
    struct key key;
};

INLINE u64 serve_lease(struct request *r, struct settings *host) {
    struct lease blank = {}, *lease;
    if (r->operation == WATCH) map_update(&leases, &r->key, &blank, 1);  // if it is not there
    if (!(lease = map_lookup(&leases, &r->key))) return 0;
    u64 until = WORD(u64, &lease->until), time = now();
    if (r->operation == WATCH) return until > time || !(lease->until = WATCHED);
    if (until == ENDED && r->operation != FORCE) return 0;
    WORD(u32, &lease->decision) = r->index;
    if (until <= time) lease->sampled = time;
    return swap_if(&lease->until, until, time + host->lease_time) == until;
}

PROGRAM(serve) {
    struct request r = {};
    struct settings *host = entry(&settings, 0);
    if (!host || load_bytes(skb, LINK, &r, sizeof r)) return DROP;
    struct window *window = entry(&windows, r.index);
    if (r.operation >= WATCH) r.number = serve_lease(&r, host);
    else if (r.operation == TIME || !window) r.number = now();
    else if (r.operation == TAKE) r.number = fetch_add(&window->next, 1);
    else r.number = r.operation == HAS ? has(window, r.number) : claim(window, r.number);
    return store_bytes(skb, LINK, &r.number, 8, 0);
}
