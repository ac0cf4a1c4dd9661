#pragma once

#include <array>
#include <optional>
#include <vector>

#include "vm/loader/byte_reader.hpp"
#include "vm/support/release.hpp"

namespace purlin::vm {

/// The chunks of a .beam file, as views of its bytes. Throws BadBeam.
class BeamChunks {
public:
    explicit BeamChunks(std::span<const uint8_t> file);

    std::optional<std::span<const uint8_t>> find(std::string_view id) const;
    std::span<const uint8_t> require(std::string_view id) const;
    /// The digest that identifies the code, as beam_lib:md5/1 computes it.
    std::array<uint8_t, 16> md5(Release release) const;
    /// Of all that the loader reads, and a hundred times quicker.
    uint64_t digest() const;

private:
    std::vector<std::pair<std::string_view, std::span<const uint8_t>>> chunks_;
};

}  // namespace purlin::vm
