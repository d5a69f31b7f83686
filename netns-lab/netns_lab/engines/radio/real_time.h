// The radios between real interfaces, for the netns engine.
//
// Node N's interface is a veth whose other end is pN. We take each frame as it arrives there, and
// send it out of its receivers' ends once ns-3 has carried it. ns-3's clock follows the real one.
#pragma once

#include <linux/if_packet.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include <cstring>
#include <unordered_map>

#include "radios.h"

class RealTime {
public:
    // `tap` is a packet socket that hears the frames that arrive at any port.
    RealTime(Radios& radios, int tap) : radios(radios), run(*radios.counters.run), tap(tap) {
        for (int node = 0; node < radios.counters.count; node++) {
            indexes.push_back(if_nametoindex(port(node).c_str()));
            nodes[indexes.back()] = node;
            radios.device(node)->GetMac()->SetForwardUpCallback(MakeCallback(&RealTime::deliver, this, node));
        }
        const int on = 1;
        setsockopt(tap, SOL_SOCKET, SO_TIMESTAMPNS, &on, sizeof on);
        const sockaddr_nl links{AF_NETLINK, 0, 0, RTMGRP_LINK};
        bind(netlink, reinterpret_cast<const sockaddr*>(&links), sizeof links);
    }

    // Returns when standard input is closed.
    void serve() {
        // The kernel may have sent frames already, but they must wait until the nodes have places.
        while (!has_places)
            if (!take_command()) return;
        follow_carriers();
        pollfd sources[] = {{STDIN_FILENO, POLLIN}, {netlink, POLLIN}, {tap, POLLIN}};
        while (true) {
            ppoll(sources, 3, clock() - last_frame < LONGEST_QUEUE ? &TICK : nullptr, nullptr);
            if (take_frames()) advance(clock());
            if (sources[1].revents) follow_carriers();
            if (sources[0].revents && !take_command()) return;
        }
    }

private:
    static constexpr int MAC = 6, ETHERNET = 14, BATCH = 256;
    static constexpr timespec TICK{0, 250'000};
    static constexpr double LONGEST_QUEUE = 1;  // seconds after which no frame can be waiting
    static constexpr double LATE = 0.02;        // seconds: the wait before a probe is sent again

    Radios& radios;
    Counters::Run& run;
    const int tap, netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK, NETLINK_ROUTE);
    std::vector<int> indexes;
    std::unordered_map<int, int> nodes;  // by the index of their port
    bool has_places = false;  // the commands up to the first SYNC give them
    double last_frame = 0;
    uint8_t frame[1 << 16];

    static std::string port(int node) { return "p" + std::to_string(node); }
    static double seconds(const timespec& time) { return time.tv_sec + time.tv_nsec / 1e9; }

    static double read_clock(clockid_t which) {
        timespec now;
        clock_gettime(which, &now);
        return seconds(now);
    }

    double clock() const { return read_clock(CLOCK_MONOTONIC) - run.epoch; }

    static void advance(double until) {
        Simulator::Stop(std::max(Seconds(until) - Now(), Time(0)));
        Simulator::Run();
    }

    // Each frame enters ns-3 at the time when the kernel saw it. So if we are kept waiting, frames
    // that were sent apart do not start together and collide. Returns true if none are left.
    bool take_frames() {
        for (int count = 0; count < BATCH; count++) {
            sockaddr_ll from;
            iovec content{frame, sizeof frame};
            alignas(cmsghdr) char extra[CMSG_SPACE(sizeof(timespec))];
            msghdr message{&from, sizeof from, &content, 1, extra, sizeof extra, 0};
            const ssize_t size = recvmsg(tap, &message, MSG_DONTWAIT);
            if (size < 0) return true;
            const auto sender = nodes.find(from.sll_ifindex);
            if (sender == nodes.end() || size < ETHERNET) continue;
            double age = 0;
            if (const auto stamp = CMSG_FIRSTHDR(&message))
                age = read_clock(CLOCK_REALTIME) - seconds(*reinterpret_cast<timespec*>(CMSG_DATA(stamp)));
            last_frame = clock();
            advance(last_frame - std::max(age, 0.0));
            send(sender->second, size);
        }
        return false;
    }

    // The source address and the EtherType take the eight bytes that LLC and SNAP have on the air.
    void send(int node, size_t size) {
        Mac48Address to;
        to.CopyFrom(frame);
        const int type = frame[12] << 8 | frame[13];
        const uint8_t priority = size < ETHERNET + 2 ? 0
                                 : type == 0x0800    ? frame[ETHERNET + 1] >> 5
                                 : type == 0x86DD    ? frame[ETHERNET] >> 1 & 7
                                                     : 0;
        const auto packet = Create<Packet>(frame + MAC, size - MAC);
        radios.prepare(node, packet, to.IsGroup(), priority);
        radios.device(node)->GetMac()->Enqueue(packet, to);
    }

    void deliver(int node, Ptr<const Packet> packet, Mac48Address from, Mac48Address to) {
        if (!to.IsGroup() && radios.owner(to) != node) return;
        radios.heard(node, from);
        std::vector<uint8_t> whole(MAC + packet->GetSize());
        to.CopyTo(whole.data());
        packet->CopyData(whole.data() + MAC, packet->GetSize());
        const sockaddr_ll out{AF_PACKET, 0, indexes[node]};
        sendto(tap, whole.data(), whole.size(), MSG_DONTWAIT, reinterpret_cast<const sockaddr*>(&out), sizeof out);
        run.delivered += 1;
        run.late += clock() - Now().GetSeconds() > LATE;
    }

    // An interface that is down has its radio off, and so acknowledges nothing.
    void follow_carriers() {
        while (recv(netlink, frame, sizeof frame, 0) > 0 || errno == ENOBUFS) errno = 0;
        for (int node = 0; node < radios.counters.count; node++) {
            ifreq request{};
            std::strcpy(request.ifr_name, port(node).c_str());
            radios.channel.off[node] = ioctl(tap, SIOCGIFFLAGS, &request) || !(request.ifr_flags & IFF_RUNNING);
        }
    }

    bool take_command() {
        Command command;
        for (size_t got = 0; got < sizeof command;) {
            const ssize_t more = read(STDIN_FILENO, reinterpret_cast<char*>(&command) + got, sizeof command - got);
            if (more <= 0) return false;
            got += more;
        }
        radios.change(command);
        has_places |= command.kind == SYNC;
        const Report done{PAUSED};
        return command.kind != SYNC || write(STDOUT_FILENO, &done, sizeof done) == sizeof done;
    }
};
