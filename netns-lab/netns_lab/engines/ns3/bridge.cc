// The radios of a run, and any routing of ns-3's own: bridge NODES RANGE ROUTING SEED FEEDBACK
//
// It executes commands from standard input until one says to run. It then simulates until that time
// or until Python has something to react to, writes what happened, and waits. See bridge.py.
#include <cstdio>
#include <cstring>
#include <map>
#include <string>

#include <ns3/aodv-helper.h>
#include <ns3/core-module.h>
#include <ns3/internet-module.h>
#include <ns3/olsr-helper.h>
#include <ns3/traffic-control-helper.h>
#include <ns3/wifi-module.h>

#include "channel.h"

using namespace ns3;

enum CommandKind : uint32_t { RUN, WAYPOINT, LINK, POWER, FRAME, DATAGRAM, READ };
enum ReportKind : uint32_t {
    PAUSED, HEARD, DELIVERED, FAILED, SIGNALLED, FORWARDED, ARRIVED, READING
};

struct Command {
    CommandKind kind;
    int32_t node, other;  // the other is -1 for all in range
    uint32_t number;
    std::array<double, 4> values;
    uint8_t stamp[16];
};

struct Report {
    ReportKind kind;
    int32_t node, other;
    uint32_t number;
    double seconds;
    uint8_t stamp[16];
};

constexpr uint16_t OURS = 0x88B5, IPV4 = 0x0800;  // EtherTypes
constexpr uint16_t DATA_PORT = 7640;
constexpr int LLC = 8, HEADERS = 28;
constexpr double GATHER = 5e-6;  // seconds, within which a frame reaches all its receivers
constexpr double POLL = 0.1;     // seconds between the daemon's polls of a station's counters

class PhyHelper : public YansWifiPhyHelper {
public:
    PhyHelper() {
        m_phy.at(0).SetTypeId(ChannelPhy::GetTypeId());
        SetChannel(CreateObject<YansWifiChannel>());  // which it never uses
        SetPreambleDetectionModel("ns3::ThresholdPreambleDetectionModel", "MinimumRssi",
                                  DoubleValue(DECODED_DBM));
    }
};

class Bridge {
public:
    Bridge(int count, double range, const std::string& routing, bool feedback)
        : channel(count, range), busy(count) {
        nodes.Create(count);
        WifiHelper wifi;
        const StringValue rate("DsssRate2Mbps");
        wifi.SetStandard(WIFI_STANDARD_80211b);
        wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate,
                                     "ControlMode", rate, "NonUnicastMode", rate);
        WifiMacHelper mac;
        mac.SetType("ns3::AdhocWifiMac");
        devices = wifi.Install(PhyHelper(), mac, nodes);
        for (int node = 0; node < count; node++) watch(node, feedback);
        if (routing != "none") route(routing);
    }

    void execute(const Command& command) {
        const auto& [kind, node, other, number, values, stamp] = command;
        switch (kind) {
        case RUN: return run(values[0]);
        case WAYPOINT: return channel.tracks[node].points.push_back(values);
        case LINK: channel.losses[node][other] = values[0]; return;
        case POWER: channel.off[node] = !number; return;
        case FRAME: {  // Python keeps its content, and we carry only its number and its size
            auto packet = Create<Packet>(reinterpret_cast<const uint8_t*>(&number), sizeof number);
            packet->AddPaddingAtEnd(values[0] - sizeof number);
            auto to = other < 0 ? device(node)->GetBroadcast() : device(other)->GetAddress();
            device(node)->Send(packet, to, OURS);
            return;
        }
        case DATAGRAM: {
            auto packet = Create<Packet>(stamp, sizeof stamp);
            packet->AddPaddingAtEnd(number - sizeof stamp);
            sockets[node]->SendTo(packet, 0, InetSocketAddress(addresses.GetAddress(other), DATA_PORT));
            return;
        }
        case READ:
            const int waiting = queue(node)->GetNPackets();
            reports.push_back({READING, node, waiting, phy(node)->transmissions, busy[node], {}});
            return pause();
        }
    }

private:
    RadioChannel channel;
    NodeContainer nodes;
    NetDeviceContainer devices;
    Ipv4InterfaceContainer addresses;
    std::vector<Ptr<Socket>> sockets;
    std::map<Mac48Address, int> owners;
    std::map<std::pair<int, int>, double> polled;
    std::vector<double> busy;
    std::vector<Report> reports;
    EventId stop;

    Ptr<WifiNetDevice> device(int node) { return StaticCast<WifiNetDevice>(devices.Get(node)); }
    Ptr<ChannelPhy> phy(int node) { return StaticCast<ChannelPhy>(device(node)->GetPhy()); }
    Ptr<WifiMacQueue> queue(int node) { return device(node)->GetMac()->GetTxop()->GetWifiMacQueue(); }

    int addressee(Ptr<const WifiMpdu> mpdu) {
        const auto found = owners.find(mpdu->GetHeader().GetAddr1());
        return found == owners.end() ? -1 : found->second;
    }

    void watch(int node, bool feedback) {
        phy(node)->channel = &channel;
        phy(node)->node = node;
        channel.phys.push_back(phy(node));
        owners[Mac48Address::ConvertFrom(device(node)->GetAddress())] = node;
        nodes.Get(node)->RegisterProtocolHandler(MakeCallback(&Bridge::hear, this), OURS, device(node));
        phy(node)->GetState()->TraceConnectWithoutContext("State", MakeCallback(&Bridge::state, this, node));
        if (feedback) {
            const auto mac = device(node)->GetMac();
            mac->TraceConnectWithoutContext("AckedMpdu", MakeCallback(&Bridge::acked, this, node));
            mac->TraceConnectWithoutContext("DroppedMpdu", MakeCallback(&Bridge::dropped, this, node));
        }
    }

    void route(const std::string& routing) {
        InternetStackHelper stack;
        AodvHelper aodv;
        aodv.Set("EnableHello", BooleanValue(routing == "aodv"));
        if (routing == "olsr") stack.SetRoutingHelper(OlsrHelper());
        else stack.SetRoutingHelper(aodv);
        stack.SetIpv6StackInstall(false);
        stack.Install(nodes);
        addresses = Ipv4AddressHelper("10.0.0.0", "255.255.0.0").Assign(devices);
        TrafficControlHelper().Uninstall(devices);  // all protocols get the MAC's one queue alone
        for (uint32_t node = 0; node < nodes.GetN(); node++) {
            // Nobody pays for ARP. The entries are permanent, or AODV would not learn of failures.
            auto cache = nodes.Get(node)->GetObject<Ipv4L3Protocol>()->GetInterface(1)->GetArpCache();
            for (uint32_t other = 0; other < nodes.GetN(); other++) {
                auto entry = cache->Add(addresses.GetAddress(other));
                entry->SetMacAddress(device(other)->GetAddress());
                entry->MarkPermanent();
            }
            sockets.push_back(Socket::CreateSocket(nodes.Get(node), UdpSocketFactory::GetTypeId()));
            sockets.back()->Bind(InetSocketAddress(Ipv4Address::GetAny(), DATA_PORT));
            sockets.back()->SetRecvCallback(MakeCallback(&Bridge::receive, this));
            queue(node)->TraceConnectWithoutContext("Enqueue", MakeCallback(&Bridge::queued, this, int(node)));
        }
    }

    void run(double until) {
        stop = Simulator::Schedule(std::max(Seconds(until) - Now(), Time(0)), [] { Simulator::Stop(); });
        Simulator::Run();
        pause();
    }

    void pause() {
        note(PAUSED, 0, 0, 0);
        std::fwrite(reports.data(), sizeof(Report), reports.size(), stdout);
        std::fflush(stdout);
        reports.clear();
    }

    Report& note(ReportKind kind, int node, int other, uint32_t number) {
        return reports.emplace_back(Report{kind, node, other, number, Now().GetSeconds(), {}});
    }

    void wake(ReportKind kind, int node, int other, uint32_t number) {
        note(kind, node, other, number);
        if (Simulator::GetDelayLeft(stop) > Seconds(GATHER)) {
            Simulator::Remove(stop);
            stop = Simulator::Schedule(Seconds(GATHER), [] { Simulator::Stop(); });
        }
    }

    void hear(Ptr<NetDevice> by, Ptr<const Packet> packet, uint16_t, const Address&, const Address&,
              NetDevice::PacketType) {
        uint32_t number;
        packet->CopyData(reinterpret_cast<uint8_t*>(&number), sizeof number);
        wake(HEARD, by->GetNode()->GetId(), 0, number);
    }

    void state(int node, Time, Time duration, WifiPhyState state) {
        if (state != WifiPhyState::IDLE) busy[node] += duration.GetSeconds();
    }

    void acked(int node, Ptr<const WifiMpdu> mpdu) {
        double& last = polled[{node, addressee(mpdu)}];
        if (Now().GetSeconds() - last >= POLL) {
            last = Now().GetSeconds();
            wake(DELIVERED, node, addressee(mpdu), 0);
        }
    }

    void dropped(int node, WifiMacDropReason reason, Ptr<const WifiMpdu> mpdu) {
        if (reason == WIFI_MAC_DROP_REACHED_RETRY_LIMIT) wake(FAILED, node, addressee(mpdu), 0);
    }

    // ns-3's own protocols are counted where ours are: as a frame is handed to the radio.
    void queued(int node, Ptr<const WifiMpdu> mpdu) {
        uint8_t head[LLC + HEADERS + sizeof Report::stamp] = {};
        mpdu->GetPacket()->CopyData(head, sizeof head);
        const auto word = [&head](int at) { return head[at] << 8 | head[at + 1]; };
        if (word(LLC - 2) != IPV4 || channel.off[node]) return;
        const bool later_fragment = word(LLC + 6) & 0x1FFF;
        const bool data = later_fragment || (head[LLC + 9] == 17 && word(LLC + 22) == DATA_PORT);
        const uint32_t size = mpdu->GetPacket()->GetSize() - LLC;
        auto& report = note(data ? FORWARDED : SIGNALLED, node, addressee(mpdu), size);
        if (data) std::memcpy(report.stamp, head + LLC + HEADERS, sizeof report.stamp);
    }

    void receive(Ptr<Socket> socket) {
        while (auto packet = socket->Recv())
            packet->CopyData(note(ARRIVED, socket->GetNode()->GetId(), 0, 0).stamp, sizeof Report::stamp);
    }
};

int main(int count, char** words) {
    if (count != 6) return 2;
    RngSeedManager::SetRun(std::stoull(words[4]));
    Config::SetDefault("ns3::WifiNetDevice::Mtu", UintegerValue(1500));
    Bridge bridge(std::stoi(words[1]), std::stod(words[2]), words[3], std::stoi(words[5]));
    for (Command command; std::fread(&command, sizeof command, 1, stdin);) bridge.execute(command);
    std::_Exit(0);  // taking a large network apart would only cost time
}
