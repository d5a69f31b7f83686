// The program that holds a run's radios. It has two forms:
//
//   bridge RADIO COUNTERS RANGE SEED lock-step ROUTING FEEDBACK
//   bridge RADIO COUNTERS RANGE SEED real-time TAP
//
// COUNTERS and TAP are file descriptors. A RANGE of 0 means that the nodes have no places.
#include "lock_step.h"
#include "real_time.h"

int main(int count, char** arguments) {
    const std::vector<std::string> words(arguments, arguments + count);
    RngSeedManager::SetRun(std::stoull(words.at(4)));
    Config::SetDefault("ns3::WifiNetDevice::Mtu", UintegerValue(1500));
    const Counters counters(std::stoi(words[2]));
    Radios radios(MODELS.at(words[1]), counters, std::stod(words[3]));
    if (words.at(5) == "real-time") RealTime(radios, std::stoi(words.at(6))).serve();
    else LockStep(radios, words.at(6), std::stoi(words.at(7))).serve();
    std::_Exit(0);  // taking a large network apart would only cost time
}
