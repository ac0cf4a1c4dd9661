#include "channel/schema/json.hpp"

#include <algorithm>

namespace purlin::channel::schema {
namespace {

using Kind = Json::Kind;

constexpr size_t excerpt_bytes = 100;

std::string pointer_step(std::string_view name) {
    std::string step = "/";
    for (const char byte : excerpt(name)) {
        if (byte == '~' || byte == '/')
            step += byte == '~' ? "~0" : "~1";
        else
            step += byte;
    }
    return step;
}

bool find_path(const Json& value, const Json& within, std::string& path) {
    for (const Json& item : within.items()) {
        if (!find_path(value, item, path)) continue;
        path.insert(0, '/' + std::to_string(&item - within.items().data()));
        return true;
    }
    for (const Member& member : within.members()) {
        if (&member.name != &value && !find_path(value, member.value, path)) continue;
        path.insert(0, pointer_step(member.name.text()));
        return true;
    }
    return &value == &within;
}

std::string number_text(const Decimal& number) {
    constexpr int64_t most_zeros = 20;
    std::string text(number.digits);
    const int64_t whole_digits = std::ssize(text) + number.exponent;
    if (text.empty())
        text = "0";
    else if (number.exponent > most_zeros || whole_digits < -most_zeros)
        text += 'e' + std::to_string(number.exponent);
    else if (number.is_integer())
        text.append(static_cast<size_t>(number.exponent), '0');
    else if (whole_digits > 0)
        text.insert(static_cast<size_t>(whole_digits), ".");
    else
        text.insert(0, "0." + std::string(static_cast<size_t>(-whole_digits), '0'));
    return number.negative ? '-' + text : text;
}

void write(const Json& value, std::string& text) {
    if (text.size() > excerpt_bytes) return;
    switch (value.kind()) {
        case Kind::null: text += "null"; break;
        case Kind::boolean: text += value.is_true() ? "true" : "false"; break;
        case Kind::number: text += number_text(value.number()); break;
        case Kind::string: text += '"' + excerpt(value.text()) + '"'; break;
        case Kind::array:
            text += '[';
            for (const Json& item : value.items()) {
                if (&item != value.items().data()) text += ", ";
                write(item, text);
            }
            text += ']';
            break;
        case Kind::object:
            text += '{';
            for (const Member& member : value.members()) {
                if (&member != value.members().data()) text += ", ";
                write(member.name, text);
                text += ": ";
                write(member.value, text);
            }
            text += '}';
            break;
    }
}

}  // namespace

const Member* Json::member(std::string_view name) const {
    const std::span<const Member> all = members();
    const auto found =
        std::ranges::lower_bound(all, name, {}, [](const Member& one) { return one.name.text(); });
    return found != all.end() && found->name.text() == name ? &*found : nullptr;
}

const Json* Json::find(std::string_view name) const {
    const Member* found = member(name);
    return found ? &found->value : nullptr;
}

std::strong_ordering compare(const Json& one, const Json& other, Budget& budget) {
    budget.spend(1 + std::min(one.size(), other.size()) / 128);
    if (one.kind() != other.kind()) return one.kind() <=> other.kind();
    if (one.is(Kind::number)) return one.number() <=> other.number();
    if (one.size() != other.size()) return one.size() <=> other.size();
    if (one.is(Kind::string)) return one.text() <=> other.text();
    std::strong_ordering order = one.is_true() <=> other.is_true();
    for (size_t i = 0; i != one.items().size() && order == 0; ++i)
        order = compare(one.items()[i], other.items()[i], budget);
    for (size_t i = 0; i != one.members().size() && order == 0; ++i) {
        order = compare(one.members()[i].name, other.members()[i].name, budget);
        if (order == 0) order = compare(one.members()[i].value, other.members()[i].value, budget);
    }
    return order;
}

std::string path_to(const Json& value, const Json& root) {
    std::string path;
    find_path(value, root, path);
    return path;
}

std::string excerpt(const Json& value) {
    std::string text;
    write(value, text);
    return excerpt(text);
}

std::string excerpt(std::string_view text) {
    size_t size = std::min(text.size(), excerpt_bytes);
    while (size != 0 && size != text.size() && (text[size] & 0xC0) == 0x80) --size;
    std::string shown(text.substr(0, size));
    std::ranges::replace_if(shown, [](unsigned char byte) { return byte < ' ' || byte == 0x7F; }, '?');
    return size == text.size() ? shown : shown + "...";
}

}  // namespace purlin::channel::schema
