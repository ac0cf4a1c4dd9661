#pragma once

#include <mutex>
#include <optional>
#include <string>

#include "channel/logs/stream.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/resource.hpp"
#include "vm/world/storage.hpp"
#include "vm/world/world.hpp"

namespace purlin::channel {

/// The pair of files to which one job's ranks on one node append. Safe to use from any thread; it may wait
/// for the disk.
class LogFiles final : public vm::Resource {
public:
    struct Rotation {
        size_t max_size;  // 0 for no rotation
        size_t keep;      // older files, named .1 for the newest and so on
    };

    /// The files are `stem`.stdout and `stem`.stderr.
    LogFiles(const vm::Runtime& runtime, std::string stem, Rotation rotation)
        : runtime_(runtime),
          storage_(runtime.world().storage()),
          stem_(std::move(stem)),
          rotation_(rotation) {}

    // The first failure is returned, in words. After it nothing more is written or reported.

    /// Creates the folder and both files.
    std::optional<std::string> open();
    std::optional<std::string> append(Stream stream, std::string_view lines);
    void close();

private:
    struct File {
        std::unique_ptr<vm::GrowingFile> output;
        size_t size = 0;
    };

    std::string path_of(Stream stream, size_t age = 0) const;
    int create(Stream stream);
    int rotate(Stream stream);
    int write_rotating(Stream stream, std::string_view lines);
    std::optional<std::string> give_up(const std::string& path, int error);

    const vm::Runtime& runtime_;
    vm::Storage& storage_;
    std::string stem_;
    Rotation rotation_;
    std::mutex lock_;
    std::array<File, streams.size()> files_;
    bool closed_ = false;
};

}  // namespace purlin::channel
