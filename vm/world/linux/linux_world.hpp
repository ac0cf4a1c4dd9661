#pragma once

#include <memory>

#include "vm/world/world.hpp"

namespace purlin::vm {

/// The real one.
class LinuxWorld : public World {
public:
    LinuxWorld();
    ~LinuxWorld() override;

    Nanoseconds now() override;
    Nanoseconds wall_time() override;
    Nanoseconds thread_time() override;
    Nanoseconds process_time() override;
    void fill_random(std::span<uint8_t> bytes) override;

    Poller& poller() override { return *poller_; }
    BlockingPool& blocking_pool() override { return *blocking_pool_; }
    Network& network() override { return *network_; }
    Storage& storage() override { return *storage_; }

private:
    std::unique_ptr<Poller> poller_;
    std::unique_ptr<BlockingPool> blocking_pool_;
    std::unique_ptr<Network> network_;
    std::unique_ptr<Storage> storage_;
};

}  // namespace purlin::vm
