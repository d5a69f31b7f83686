// The radios' true counters, in memory that is shared with Python. counters.py has the same layout.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

struct Counters {
    struct Run {
        double nodes, epoch;     // the epoch is the monotonic clock's reading at ns-3's time 0
        double delivered, late;  // how well real time was kept
    };
    struct Node {
        double busy, airtime;  // seconds
        double control_airtime;
        double attempts;       // with retries, and without the MAC's acknowledgements
        double queued;
    };
    struct Station {
        double sent, failed;
        double last_sent, last_heard;  // an acknowledgement counts as hearing it
    };

    Run* run;
    Node* nodes;
    int count;

    explicit Counters(int descriptor) {
        const auto size = lseek(descriptor, 0, SEEK_END);
        void* shared = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
        if (shared == MAP_FAILED) throw std::system_error(errno, std::generic_category(), "mmap");
        run = static_cast<Run*>(shared);
        nodes = reinterpret_cast<Node*>(run + 1);
        count = run->nodes;
    }

    Station& station(int node, int other) const {
        return reinterpret_cast<Station*>(nodes + count)[node * count + other];
    }
};
