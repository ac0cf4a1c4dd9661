#pragma once

#include <algorithm>
#include <cerrno>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "vm/world/linux/linux_storage.hpp"

namespace purlin::testing {

/// A disk in memory for the folder /data, which knows what has been synced and fails when told to.
class FaultyDisk final : public vm::LinuxStorage {
public:
    /// Each is safe to use under `mutex`.
    struct Faults {
        /// After this many more changes and syncs the machine is dead, and every one fails.
        size_t fuse = SIZE_MAX;
        bool is_full = false;
        bool syncs_fail = false;
    };
    struct Change {
        size_t position;
        std::optional<std::string> bytes;  // or else a truncation
    };
    struct Content {
        std::string now;
        std::string synced;
        std::vector<Change> unsynced;
    };
    using Files = std::map<std::string, std::shared_ptr<Content>>;

    /// Keeps the synced names and bytes, and some of the sectors of the later writes.
    void lose_power(unsigned seed) {
        constexpr size_t sector = 4096;
        std::minstd_rand random(seed);
        const size_t kept_in_four = seed % 4;
        files = synced_names_;
        for (const auto& [path, content] : files) {
            for (const Change& change : std::exchange(content->unsynced, {})) {
                if (!change.bytes && random() % 4 < kept_in_four) apply(change, content->synced);
                for (size_t at = 0; change.bytes && at < change.bytes->size(); at += sector)
                    if (random() % 4 < kept_in_four)
                        apply({change.position + at, change.bytes->substr(at, sector)}, content->synced);
            }
            content->now = content->synced;
        }
    }
    void erase() { files.clear(), synced_names_.clear(); }

    std::string cache_folder() override { return {}; }
    bool exists(const std::string& path) override {
        const std::scoped_lock hold(mutex);
        return path == "/data" || files.contains(path);
    }
    int sync_folder(const std::string& /*folder*/) override {
        const std::scoped_lock hold(mutex);
        if (is_dead() || faults.syncs_fail) return EIO;
        synced_names_ = files;
        return 0;
    }
    int remove(const std::string& path) override {
        const std::scoped_lock hold(mutex);
        if (is_dead()) return EIO;
        return files.erase(path) == 1 ? 0 : ENOENT;
    }
    vm::OrErrno<std::unique_ptr<vm::LockedFile>> lock(const std::string& path) override {
        const std::scoped_lock hold(mutex);
        auto& content = files[path];
        if (!content) content = std::make_shared<Content>();
        return std::make_unique<File>(*this, content);
    }

    std::mutex mutex;
    Faults faults;
    Files files;
    size_t syncs = 0;

private:
    class File final : public vm::LockedFile {
    public:
        File(FaultyDisk& disk, std::shared_ptr<Content> content)
            : disk_(disk), content_(std::move(content)) {}

        vm::OrErrno<size_t> read(size_t position, std::span<char> bytes) override {
            const std::scoped_lock hold(disk_.mutex);
            return content_->now.copy(bytes.data(), bytes.size(), std::min(position, content_->now.size()));
        }
        vm::OrErrno<size_t> size() override {
            const std::scoped_lock hold(disk_.mutex);
            return content_->now.size();
        }
        int write(size_t position, std::string_view bytes) override {
            return change({position, std::string(bytes)});
        }
        int truncate(size_t size) override { return change({size, std::nullopt}); }
        int sync() override {
            const std::scoped_lock hold(disk_.mutex);
            if (disk_.is_dead() || disk_.faults.syncs_fail) return EIO;
            for (const Change& change : std::exchange(content_->unsynced, {}))
                apply(change, content_->synced);
            ++disk_.syncs;
            return 0;
        }

    private:
        int change(Change change) {
            const std::scoped_lock hold(disk_.mutex);
            if (disk_.is_dead()) return EIO;
            if (disk_.faults.is_full && change.bytes &&
                change.position + change.bytes->size() > content_->now.size())
                return ENOSPC;
            apply(change, content_->now);
            content_->unsynced.push_back(std::move(change));
            return 0;
        }

        FaultyDisk& disk_;
        std::shared_ptr<Content> content_;
    };

    static void apply(const Change& change, std::string& bytes) {
        if (!change.bytes) {
            bytes.resize(change.position);
            return;
        }
        bytes.resize(std::max(bytes.size(), change.position + change.bytes->size()));
        bytes.replace(change.position, change.bytes->size(), *change.bytes);
    }
    bool is_dead() {
        if (faults.fuse == 0) return true;
        --faults.fuse;
        return false;
    }

    Files synced_names_;
};

}  // namespace purlin::testing
