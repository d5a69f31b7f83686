// Each node's link address, which is the same as in ports.py.
#pragma once

#include <ns3/mac48-address.h>

inline ns3::Mac48Address address_of(int node) {
    const uint8_t bytes[6] = {2, 0, 0, 0, uint8_t((node + 1) >> 8), uint8_t(node + 1)};
    ns3::Mac48Address address;
    address.CopyFrom(bytes);
    return address;
}

// Returns -1 for a group address, or for one that none of `count` nodes has.
inline int owner_of(ns3::Mac48Address address, int count) {
    uint8_t bytes[6];
    address.CopyTo(bytes);
    const int node = (bytes[4] << 8 | bytes[5]) - 1;
    return 0 <= node && node < count && address == address_of(node) ? node : -1;
}
