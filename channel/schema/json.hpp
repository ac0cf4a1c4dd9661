#pragma once

#include <compare>
#include <cstdint>
#include <memory_resource>
#include <span>
#include <string>
#include <string_view>

#include "channel/schema/budget.hpp"
#include "channel/schema/decimal.hpp"

namespace purlin::channel::schema {

struct Member;

/// A value within a Document. Its address is its identity.
class Json {
public:
    enum class Kind : uint8_t { null, boolean, number, string, array, object };

    Json() = default;
    explicit Json(bool truth) : kind_(Kind::boolean), flag_(truth) {}
    explicit Json(Decimal number) : Json(Kind::number, number.digits.data(), number.digits.size()) {
        flag_ = number.negative;
        exponent_ = number.exponent;
    }
    explicit Json(std::string_view text) : Json(Kind::string, text.data(), text.size()) {}
    explicit Json(std::span<const Json> items) : Json(Kind::array, items.data(), items.size()) {}
    /// The members must be sorted by name, with no name twice.
    explicit Json(std::span<const Member> members);

    Kind kind() const { return kind_; }
    bool is(Kind kind) const { return kind_ == kind; }
    bool is_true() const { return is(Kind::boolean) && flag_; }
    /// The bytes of a string, the digits of a number, the items of an array or the members of an object.
    size_t size() const { return size_; }

    Decimal number() const { return {.digits = text(), .exponent = exponent_, .negative = flag_}; }
    std::string_view text() const { return {static_cast<const char*>(data_), size_}; }
    /// Empty for any other kind, as `members` is.
    std::span<const Json> items() const {
        return {static_cast<const Json*>(data_), is(Kind::array) ? size_ : 0};
    }
    std::span<const Member> members() const;
    const Member* member(std::string_view name) const;
    const Json* find(std::string_view name) const;

private:
    Json(Kind kind, const void* data, size_t size)
        : kind_(kind), size_(static_cast<uint32_t>(size)), data_(data) {}

    Kind kind_ = Kind::null;
    bool flag_ = false;
    uint32_t size_ = 0;
    const void* data_ = nullptr;
    int64_t exponent_ = 0;
};

struct Member {
    Json name;
    Json value;
};

inline Json::Json(std::span<const Member> members) : Json(Kind::object, members.data(), members.size()) {}

inline std::span<const Member> Json::members() const {
    return {static_cast<const Member*>(data_), is(Kind::object) ? size_ : 0};
}

/// A total order in which values are equal just when JSON Schema says so.
std::strong_ordering compare(const Json& one, const Json& other, Budget& budget);

/// The JSON Pointer from `root` to `value`, for a person to read: long names are cut.
std::string path_to(const Json& value, const Json& root);
/// The start of a value's JSON text.
std::string excerpt(const Json& value);
/// The start of `text`, on one line.
std::string excerpt(std::string_view text);

/// Parsed JSON. Of members with the same name, the last counts.
class Document {
public:
    static constexpr size_t max_depth = 512;

    struct Malformed {
        std::string why;
        size_t offset;
    };

    /// Skips a byte order mark. Throws Malformed.
    explicit Document(std::string_view text);

    const Json& root() const { return root_; }
    size_t depth() const { return depth_; }

private:
    std::pmr::monotonic_buffer_resource memory_;
    Json root_;
    size_t depth_ = 0;
};

}  // namespace purlin::channel::schema
