#include "vm/loader/load_list.hpp"

#include "vm/support/flat_bytes.hpp"

namespace purlin::vm {

std::string serialise(std::span<const PastLoad> loads) {
    std::string bytes;
    flat::append(bytes, loads.size());
    for (const PastLoad& load : loads) {
        flat::append_all(bytes, load.path);
        flat::append(bytes, load.digest);
        flat::append(bytes, load.index.md5);
        flat::append_all(bytes, load.index.bounds);
        flat::append_all(bytes, load.called);
    }
    return bytes;
}

std::vector<PastLoad> deserialise_loads(const std::string& bytes) {
    flat::Reader reader{bytes.data()};
    std::vector<PastLoad> loads(reader.take<size_t>());
    for (PastLoad& load : loads) {
        load = {reader.take_all<std::string>(),
                reader.take<uint64_t>(),
                {reader.take<std::array<uint8_t, 16>>(), reader.take_all<std::vector<uint32_t>>()},
                reader.take_all<std::vector<uint32_t>>()};
    }
    return loads;
}

}  // namespace purlin::vm
