// Builds a Document from the events of Boost.JSON's parser, which hands over each number as it was written.

#include <algorithm>
#include <boost/json/basic_parser_impl.hpp>
#include <boost/json/src.hpp>
#include <memory>
#include <vector>

#include "channel/schema/json.hpp"

namespace purlin::channel::schema {
namespace {

using Text = boost::json::string_view;
using Error = boost::json::error_code;

class Builder {
public:
    static constexpr size_t max_object_size = UINT32_MAX;
    static constexpr size_t max_array_size = UINT32_MAX;
    static constexpr size_t max_key_size = UINT32_MAX;
    static constexpr size_t max_string_size = UINT32_MAX;

    explicit Builder(std::pmr::memory_resource& memory) : memory_(&memory) { values_.reserve(32); }

    const Json& root() const { return values_.back(); }
    size_t deepest() const { return deepest_; }

    bool on_array_begin(Error& /*error*/) { return descend(); }
    bool on_array_end(size_t count, Error& /*error*/) {
        const std::span items(memory_.allocate_object<Json>(count), count);
        std::ranges::uninitialized_copy(std::span(values_).last(count), items);
        return ascend(count, Json(std::span<const Json>(items)));
    }

    bool on_object_begin(Error& /*error*/) { return descend(); }
    bool on_object_end(size_t count, Error& /*error*/) {
        // The names' order, with the last of any name first.
        order_.clear();
        for (size_t i = 1; i <= count; ++i) order_.push_back(&values_[values_.size() - 2 * i]);
        std::ranges::sort(order_, [](const Json* one, const Json* other) {
            const auto order = one->text() <=> other->text();
            return order != 0 ? order < 0 : one > other;
        });
        auto* const members = memory_.allocate_object<Member>(count);
        size_t kept = 0;
        for (const Json* name : order_)
            if (kept == 0 || members[kept - 1].name.text() != name->text())
                std::construct_at(members + kept++, Member{.name = name[0], .value = name[1]});
        return ascend(2 * count, Json(std::span<const Member>(members, kept)));
    }

    bool on_string_part(Text part, size_t /*size*/, Error& error) { return on_number_part(part, error); }
    bool on_key_part(Text part, size_t /*size*/, Error& error) { return on_number_part(part, error); }
    bool on_number_part(Text part, Error& /*error*/) {
        parts_.append(part.data(), part.size());
        return true;
    }

    bool on_key(Text last, size_t size, Error& error) { return on_string(last, size, error); }
    bool on_string(Text last, size_t /*size*/, Error& /*error*/) {
        const std::string_view text = whole(last);
        char* const room = memory_.allocate_object<char>(text.size());
        return add(Json(std::string_view(room, text.copy(room, text.size()))));
    }

    bool on_int64(int64_t /*value*/, Text last, Error& /*error*/) { return add_number(last); }
    bool on_uint64(uint64_t /*value*/, Text last, Error& /*error*/) { return add_number(last); }
    bool on_double(double /*value*/, Text last, Error& /*error*/) { return add_number(last); }
    bool on_bool(bool truth, Error& /*error*/) { return add(Json(truth)); }
    bool on_null(Error& /*error*/) { return add(Json()); }

    static bool on_document_begin(Error& /*error*/) { return true; }
    static bool on_document_end(Error& /*error*/) { return true; }
    static bool on_comment_part(Text /*part*/, Error& /*error*/) { return true; }
    static bool on_comment(Text /*last*/, Error& /*error*/) { return true; }

private:
    std::string_view whole(Text last) {
        if (parts_.empty()) return {last.data(), last.size()};
        return parts_.append(last.data(), last.size());
    }

    bool add(Json value) {
        parts_.clear();
        values_.push_back(value);
        return true;
    }

    bool add_number(Text last) {
        const std::string_view text = whole(last);
        return add(Json(Decimal::parse(text, memory_.allocate_object<char>(text.size()))));
    }

    bool descend() {
        deepest_ = std::max(deepest_, ++depth_);
        return true;
    }

    bool ascend(size_t used, Json container) {
        --depth_;
        values_.resize(values_.size() - used);
        return add(container);
    }

    std::pmr::polymorphic_allocator<> memory_;
    std::vector<Json> values_;  // those of the containers that are still open
    std::vector<const Json*> order_;
    std::string parts_;
    size_t depth_ = 0;
    size_t deepest_ = 0;
};

std::string in_words(const Error& error) {
    using enum boost::json::error;
    if (error == too_deep) return "JSON is nested deeper than " + std::to_string(Document::max_depth);
    if (error == exponent_overflow) return "not JSON: a number's exponent is too large";
    return error == incomplete ? "not JSON: the text ends too soon" : "not JSON: syntax error";
}

}  // namespace

Document::Document(std::string_view text) {
    const size_t start = text.starts_with("\xEF\xBB\xBF") ? 3 : 0;
    boost::json::parse_options options;
    options.max_depth = max_depth;
    boost::json::basic_parser<Builder> parser(options, memory_);
    Error error;
    const size_t end = start + parser.write_some(false, text.data() + start, text.size() - start, error);
    if (error || end != text.size()) throw Malformed{.why = in_words(error), .offset = end};
    root_ = parser.handler().root();
    depth_ = parser.handler().deepest();
}

}  // namespace purlin::channel::schema
