// Where the nodes are, and how strongly each hears each other.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/random-variable-stream.h>
#include <ns3/simulator.h>

#include "addresses.h"
#include "phy.h"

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

// Distance sets the strength of a signal, and so what it interferes with. Only the plan's links can
// be decoded, so that links, cuts and loss mean the same as on the other engines.
class RadioChannel {
public:
    std::vector<Track> tracks;
    std::vector<bool> off;
    std::vector<std::vector<float>> losses;  // by sender and receiver; 1 where there is no link

    // A `range` of 0 means that there are only links, and no places.
    RadioChannel(const Model& model, int nodes, double range)
        : tracks(nodes), off(nodes), losses(nodes, std::vector<float>(nodes, 1)), model(model), range(range) {
        if (!model.realistic) return;
        const ns3::DoubleValue m(2);
        fading = ns3::CreateObjectWithAttributes<ns3::NakagamiPropagationLossModel>("m0", m, "m1", m, "m2", m);
        anywhere = ns3::CreateObject<ns3::ConstantPositionMobilityModel>();
    }

    void attach(ns3::Ptr<ChannelPhy> phy, Counters::Node& counters) {
        phy->join(this, phys.size(), model, counters);
        phys.push_back(phy);
    }

    const ChannelPhy& phy_at(ns3::Mac48Address address) const { return *phys.at(owner_of(address, phys.size())); }

    void send(size_t sender, ChannelPhy::Frame frame, const ns3::WifiTxVector& vector) {
        const auto now = ns3::Simulator::Now(), duration = frame->GetTxDuration();
        const double seconds = now.GetSeconds();
        const auto& header = frame->GetPsdu()->GetHeader(0);
        const bool for_all = !model.realistic || header.GetAddr1().IsGroup();
        const size_t addressee = owner_of(header.GetAddr1(), phys.size());
        const auto end = now + duration, reserved = header.GetDuration();
        for (size_t receiver = 0; receiver < phys.size(); receiver++) {
            const float loss = losses[sender][receiver];
            if (receiver == sender || off[receiver] || (!range && loss == 1)) continue;
            const double metres = range ? distance(sender, receiver, seconds) : 1;
            const bool passes = loss < 1 && (loss == 0 || chance->GetValue() >= loss);
            const double power = model.realistic ? faded(metres) : steady(metres, passes);
            // The MAC's timeouts allow for the usual range, so a longer one must not slow the signal.
            const double flight = (model.realistic && range > RANGE ? metres * RANGE / range : metres) / LIGHT;
            const bool decodable = passes && power >= sensitivity;
            if (decodable && (for_all || receiver == addressee))
                ns3::Simulator::ScheduleWithContext(receiver, ns3::Seconds(flight), &ChannelPhy::hear,
                                                    phys[receiver], frame, power, duration);
            else if (decodable)
                phys[receiver]->overhear(frame, vector, power, now, end, reserved);
            else if (power >= floor)
                phys[receiver]->sense(frame, vector, power, now, end);
        }
    }

private:
    static constexpr double RANGE = 370, LIGHT = 299792458;  // metres, and metres a second
    const Model& model;
    const double range;
    const double sensitivity = watts(model.sensitivity_dbm);
    const double above = watts(model.sensitivity_dbm + 0.1), below = watts(model.sensitivity_dbm - 0.1);
    const double floor = watts(model.realistic ? -104 : -101);  // fainter signals are left out
    const double sent = watts(15), strongest = watts(-50), at_range = watts(model.sensitivity_dbm + 1);
    std::vector<ns3::Ptr<ChannelPhy>> phys;
    ns3::Ptr<ns3::UniformRandomVariable> chance = ns3::CreateObject<ns3::UniformRandomVariable>();
    ns3::Ptr<ns3::PropagationLossModel> fading;
    ns3::Ptr<ns3::MobilityModel> anywhere;  // the fading is the same at every distance

    double distance(size_t a, size_t b, double time) {
        const auto p = tracks[a].at(time), q = tracks[b].at(time);
        double square = 0;
        for (int axis = 1; axis < 4; axis++) square += (p[axis] - q[axis]) * (p[axis] - q[axis]);
        return std::max(1.0, std::sqrt(square));
    }

    // The papers' signal: two-ray ground at 2.4 GHz, with antennas 1.5 m high. It is decoded up to
    // RANGE, and is moved across the sensitivity where the plan's links say otherwise.
    double steady(double metres, bool passes) const {
        metres = range ? metres * RANGE / range : RANGE / 2;
        const double field = std::min(0.125 / (4 * M_PI * metres), 1.5 * 1.5 / (metres * metres));
        return passes ? std::max(sent * field * field, above) : std::min(sent * field * field, below);
    }

    // The mean falls with the fourth power of distance. At `range`, half the broadcasts get through.
    double faded(double metres) const {
        const double near = range / metres * range / metres;
        const double mean = range ? std::min(at_range * near * near, strongest) : strongest;
        return mean < floor / 10 ? 0 : mean * std::pow(10, fading->CalcRxPower(0, anywhere, anywhere) / 10);
    }
};

inline void ChannelPhy::StartTx(Frame frame, const ns3::WifiTxVector& vector) {
    if (channel->off[node]) return;
    const auto& header = frame->GetPsdu()->GetHeader(0);
    SignallingTag tag;
    if (header.IsData()) signalling = frame->GetPsdu()->GetPayload(0)->PeekPacketTag(tag);
    const auto& cause = header.IsAck() ? channel->phy_at(header.GetAddr1()) : *this;
    counters->control_airtime += cause.signalling * frame->GetTxDuration().GetSeconds();
    counters->attempts += header.IsData();
    overhearing_until = ns3::Simulator::Now();
    sending_until = overhearing_until + frame->GetTxDuration();
    count_busy(overhearing_until, sending_until);
    counters->airtime += frame->GetTxDuration().GetSeconds();
    channel->send(node, frame, vector);
}
