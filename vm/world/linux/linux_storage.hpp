#pragma once

#include "vm/world/storage.hpp"

namespace purlin::vm {

class LinuxStorage : public Storage {
public:
    std::string cache_folder() override;
    int make_folder(const std::string& path) override;
    int sync_folder(const std::string& folder) override;
    std::vector<Entry> list(const std::string& folder) override;

    bool exists(const std::string& path) override;
    OrErrno<std::unique_ptr<GrowingFile>> create(const std::string& path) override;
    OrErrno<std::unique_ptr<LockedFile>> lock(const std::string& path) override;
    OrErrno<std::string> read(const std::string& path, size_t max_bytes) override;
    int rename(const std::string& from, const std::string& to) override;
    int remove(const std::string& path) override;
};

}  // namespace purlin::vm
