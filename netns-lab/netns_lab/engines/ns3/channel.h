// Where the nodes are, and how strongly each hears each other.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include <ns3/interference-helper.h>
#include <ns3/random-variable-stream.h>
#include <ns3/simulator.h>
#include <ns3/wifi-ppdu.h>
#include <ns3/wifi-psdu.h>
#include <ns3/wifi-utils.h>
#include <ns3/yans-wifi-phy.h>

constexpr double TX_DBM = 15;
constexpr double DECODED_DBM = -80.7;  // which two-ray ground gives at RANGE
constexpr double RANGE = 370;          // metres
constexpr double LIGHT = 299792458;

inline double watts(double dbm) { return std::pow(10, dbm / 10) / 1000; }

const double SURELY_DECODED = watts(DECODED_DBM + 0.1), NEVER_DECODED = watts(DECODED_DBM - 0.1);
const double SENSED = watts(-82), FLOOR = watts(-101);  // both are ns-3's own

// A node goes straight from each point (time, x, y, z) to the next.
struct Track {
    std::vector<std::array<double, 4>> points;
    size_t leg = 0;

    std::array<double, 4> at(double time) {
        while (leg + 1 < points.size() && points[leg + 1][0] <= time) leg++;
        auto place = points[leg];
        if (leg + 1 < points.size() && time > place[0]) {
            const auto& next = points[leg + 1];
            const double share = (time - place[0]) / (next[0] - place[0]);
            for (int axis = 1; axis < 4; axis++) place[axis] += share * (next[axis] - place[axis]);
        }
        return place;
    }
};

class RadioChannel;

// Most signals at a node are far too faint to decode, and ns-3 spends most of its time on those.
// So a faint signal is given to ns-3 only when it can affect a reception or carrier sense.
class ChannelPhy : public ns3::YansWifiPhy {
public:
    using Frame = ns3::Ptr<const ns3::WifiPpdu>;

    RadioChannel* channel = nullptr;
    size_t node = 0;
    unsigned transmissions = 0;  // with retries, and without the MAC's acknowledgements

    static ns3::TypeId GetTypeId() {
        static auto id = ns3::TypeId("ChannelPhy").SetParent<YansWifiPhy>().AddConstructor<ChannelPhy>();
        return id;
    }

    void StartTx(Frame frame, const ns3::WifiTxVector& vector) override;

    void hear(Frame frame, double power, ns3::Time duration) {
        const auto now = ns3::Simulator::Now();
        add({frame, power, now + duration, true}, now);
        register_signals(frame->GetTxVector(), now);
        ns3::RxPowerWattPerChannelBand powers{{BAND, power}};
        StartReceivePreamble(frame, powers, duration);
    }

    void sense(Frame frame, const ns3::WifiTxVector& vector, double power, ns3::Time now, ns3::Time end) {
        const bool sensed = add({frame, power, end, false}, now) >= SENSED;
        if (sensed || m_currentEvent || !m_currentPreambleEvents.empty()) register_signals(vector, now);
        if (sensed && end > now + m_state->GetDelayUntilIdle()) SwitchMaybeToCcaBusy(frame);
    }

private:
    struct Signal {
        Frame frame;
        double power;
        ns3::Time end;
        bool registered;
    };

    static constexpr ns3::WifiSpectrumBand BAND{0, 0};  // this model has only one
    std::vector<Signal> signals;

    // Returns the total power of the signals that are on the air.
    double add(Signal signal, ns3::Time now) {
        const auto over = [now](const Signal& each) { return each.end <= now; };
        signals.erase(std::remove_if(signals.begin(), signals.end(), over), signals.end());
        signals.push_back(signal);
        double total = 0;
        for (const auto& each : signals) total += each.power;
        return total;
    }

    void register_signals(const ns3::WifiTxVector& vector, ns3::Time now) {
        for (auto& signal : signals) {
            if (std::exchange(signal.registered, true)) continue;
            ns3::RxPowerWattPerChannelBand powers{{BAND, signal.power}};
            m_interference->Add(signal.frame, vector, signal.end - now, powers);
        }
    }
};

// Distance sets the strength of a signal, and so what it interferes with. The plan's links decide
// whether it can be decoded, so that links, cuts and loss are the same as on the other engines.
class RadioChannel {
public:
    std::vector<ns3::Ptr<ChannelPhy>> phys;
    std::vector<Track> tracks;
    std::vector<bool> off;
    std::vector<std::vector<float>> losses;  // by sender and receiver; 1 where there is no link

    // A `range` of 0 means that there are only links, and no places.
    RadioChannel(int nodes, double range)
        : tracks(nodes), off(nodes), losses(nodes, std::vector<float>(nodes, 1)), range(range) {}

    void send(size_t sender, ChannelPhy::Frame frame, const ns3::WifiTxVector& vector) {
        const auto now = ns3::Simulator::Now(), duration = frame->GetTxDuration();
        const double seconds = now.GetSeconds();
        for (size_t receiver = 0; receiver < phys.size() && !off[sender]; receiver++) {
            const float loss = losses[sender][receiver];
            if (receiver == sender || off[receiver] || (!range && loss == 1)) continue;
            const double metres = range ? distance(sender, receiver, seconds) : 1;
            const double power = two_ray(range ? metres * RANGE / range : RANGE / 2);
            if (loss < 1 && (loss == 0 || chance->GetValue() >= loss))
                ns3::Simulator::ScheduleWithContext(receiver, ns3::Seconds(metres / LIGHT), &ChannelPhy::hear,
                                                    phys[receiver], frame, std::max(power, SURELY_DECODED), duration);
            else if (power >= FLOOR)
                phys[receiver]->sense(frame, vector, std::min(power, NEVER_DECODED), now, now + duration);
        }
    }

private:
    const double range, sent = watts(TX_DBM);
    ns3::Ptr<ns3::UniformRandomVariable> chance = ns3::CreateObject<ns3::UniformRandomVariable>();

    double distance(size_t a, size_t b, double time) {
        const auto p = tracks[a].at(time), q = tracks[b].at(time);
        double square = 0;
        for (int axis = 1; axis < 4; axis++) square += (p[axis] - q[axis]) * (p[axis] - q[axis]);
        return std::max(1.0, std::sqrt(square));
    }

    // At 2.4 GHz, with antennas 1.5 m high: free space up to where the two laws meet.
    double two_ray(double metres) {
        const double field = std::min(0.125 / (4 * M_PI * metres), 1.5 * 1.5 / (metres * metres));
        return sent * field * field;
    }
};

inline void ChannelPhy::StartTx(Frame frame, const ns3::WifiTxVector& vector) {
    transmissions += !channel->off[node] && frame->GetPsdu()->GetHeader(0).IsData();
    channel->send(node, frame, vector);
}
