#include <algorithm>

#include "stdlib/natives/families.hpp"
#include "vm/support/byte_buffer.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib {
namespace {

using Bytes = std::span<const uint8_t>;

size_t ascii_prefix(Bytes bytes) {
    constexpr uint64_t high_bits = 0x8080808080808080;
    size_t size = 0;
    for (uint64_t word = 0; size + sizeof word <= bytes.size(); size += sizeof word) {
        std::memcpy(&word, &bytes[size], sizeof word);
        if ((word & high_bits) != 0) break;
    }
    while (size < bytes.size() && bytes[size] < 0x80) ++size;
    return size;
}

size_t valid_utf8_prefix(Bytes bytes) {
    size_t size = 0;
    while (size < bytes.size()) {
        const size_t step =
            bytes[size] < 0x80 ? ascii_prefix(bytes.subspan(size)) : decode_utf8(bytes.subspan(size)).size;
        if (step == 0) break;
        size += step;
    }
    return size;
}

size_t sequence_size(uint8_t lead) { return static_cast<size_t>(std::countl_one(lead)); }

/// Whether `bytes` have the shape of a UTF-8 sequence that is cut short.
bool is_unfinished(Bytes bytes) {
    return sequence_size(bytes[0]) <= 4 && bytes.size() < sequence_size(bytes[0]) &&
           std::ranges::all_of(bytes.subspan(1), [](uint8_t byte) { return (byte & 0xC0) == 0x80; });
}

/// Turns character data into UTF-8, up to the first character that is not valid.
class Transcoder {
public:
    enum class Outcome : uint8_t { complete, incomplete, error, malformed };

    Transcoder(Heap& heap, WorkMeter& meter, bool latin1) : heap_(heap), meter_(meter), latin1_(latin1) {}

    Outcome run(Term data) {
        for (;;) {
            while ((data = read_ascii(data)).is_cons()) {
                const Term head = data.head();
                meter_.add();
                if (head.is_list()) {
                    tails_.push_back(data.tail());
                    data = head;
                    continue;
                }
                if (!head.is_integer() && !head.is_binary()) return Outcome::malformed;
                if (const Term unread = read(head); !unread.is_none())
                    stop(heap_.make_cons(unread, data.tail()));
                data = data.tail();
            }
            if (!data.is_nil() && !data.is_binary()) return Outcome::malformed;
            if (const Term unread = data.is_nil() ? Term::none() : read(data); !unread.is_none())
                stop(unread);
            if (tails_.empty()) break;
            data = tails_.pop_back();
        }
        if (!rest.is_none()) return Outcome::error;
        if (unfinished_.empty()) return Outcome::complete;
        rest = heap_.make_binary(unfinished_);
        return Outcome::incomplete;
    }

    ByteBuffer text;
    Term rest = Term::none();

private:
    /// Takes a character or a binary, and returns what is left of it after an error, else none. After one
    /// error the rest of the data is only checked for its shape.
    Term read(Term leaf) {
        if (!rest.is_none()) return Term::none();
        if (!leaf.is_integer())
            return latin1_ ? read_latin1(Binary(heap_, leaf).bytes()) : read_utf8(Binary(heap_, leaf));
        const int64_t code = leaf.is_small() ? leaf.small_value() : -1;
        if (!unfinished_.empty() || !is_code_point(code) || (latin1_ && code > UINT8_MAX)) return leaf;
        append(static_cast<char32_t>(code));
        return Term::none();
    }

    /// Takes the ASCII characters at the start of `list`, and returns the rest.
    Term read_ascii(Term list) {
        constexpr size_t stride = 256;
        const auto starts_with_ascii = [&] {
            return list.is_cons() && (list.head().raw() & ~Term::small(0x7F).raw()) == 0;
        };
        while (starts_with_ascii() && unfinished_.empty() && rest.is_none()) {
            uint8_t* const out = text.reserve(stride);
            size_t count = 0;
            for (; count < stride && starts_with_ascii(); list = list.tail())
                out[count++] = static_cast<uint8_t>(list.head().small_value());
            text.extend(count);
            meter_.add(count);
        }
        return list;
    }

    void append(char32_t code) {
        if (code < 0x80) return text.push_back(static_cast<uint8_t>(code));
        const size_t size = encode_utf8(code, text.reserve(4));
        text.extend(size);
    }

    Term read_latin1(Bytes bytes) {
        meter_.add(bytes.size() / WorkMeter::bytes_per_unit);
        const size_t plain = ascii_prefix(bytes);
        text.append(bytes.first(plain));
        for (const uint8_t byte : bytes.subspan(plain)) append(byte);
        return Term::none();
    }

    Term read_utf8(Binary binary) {
        Bytes bytes = binary.bytes();
        meter_.add(bytes.size() / WorkMeter::bytes_per_unit);
        if (!unfinished_.empty()) {
            const size_t taken =
                std::min(bytes.size(), sequence_size(as_bytes(unfinished_)[0]) - unfinished_.size());
            std::string joined = unfinished_ + std::string(binary.text().substr(0, taken));
            const bool is_whole = is_valid_utf8(joined);
            if (!is_whole && !is_unfinished(as_bytes(joined))) return binary;
            if (is_whole) text.append(std::exchange(joined, ""));
            unfinished_ = std::move(joined);
            bytes = bytes.subspan(taken);
        }
        const size_t valid = valid_utf8_prefix(bytes);
        text.append(bytes.first(valid));
        bytes = bytes.subspan(valid);
        if (bytes.empty()) return Term::none();
        if (!is_unfinished(bytes)) return binary.part(heap_, binary.size() - bytes.size(), bytes.size());
        unfinished_.assign(bytes.begin(), bytes.end());
        return Term::none();
    }

    void stop(Term unread) {
        rest = unread;
        for (size_t i = tails_.size(); i-- > 0;) rest = heap_.make_cons(rest, tails_[i]);
        if (!unfinished_.empty()) rest = heap_.make_list({heap_.make_binary(unfinished_), rest});
    }

    Heap& heap_;
    WorkMeter& meter_;
    bool latin1_;
    SmallVector<Term> tails_;
    std::string unfinished_;  // a character that the next binary may complete
};

/// The characters of a binary that is all valid UTF-8, else none.
Term decode_whole(Heap& heap, WorkMeter& meter, Bytes bytes) {
    meter.add(bytes.size());
    size_t count = 0;
    for (const uint8_t byte : bytes) count += (byte & 0xC0) != 0x80 ? 1 : 0;
    bool is_valid = true;
    const Term list = heap.generate_list(count, Term::nil(), [&](size_t) {
        DecodedCharacter next{bytes[0], 1};
        if (bytes[0] >= 0xC2 && bytes[0] < 0xE0 && bytes.size() >= 2 && (bytes[1] & 0xC0) == 0x80)
            next = {(bytes[0] & 0x1FU) << 6 | (bytes[1] & 0x3FU), 2};
        else if (bytes[0] >= 0x80)
            next = decode_utf8(bytes);
        is_valid &= next.size != 0;
        bytes = bytes.subspan(next.size);
        return Term::small(next.code_point);
    });
    return is_valid && bytes.empty() ? list : Term::none();
}

enum class As : uint8_t { list, binary };

template <As Form>
Result convert(Process& self, Term data, Term encoding) {
    const bool latin1 = encoding == "latin1"_atom;
    if (!latin1 && encoding != "unicode"_atom && encoding != "utf8"_atom)
        return self.tail_call(
            "unicode"_atom,
            Form == As::list ? "characters_to_list_int"_atom : "characters_to_binary_int"_atom,
            {data, encoding});
    Heap& heap = self.heap();
    if (Form == As::binary && data.is_cons() && data.tail().is_nil() && data.head().is_binary())
        data = data.head();
    if (Form == As::binary && data.is_binary()) {
        const Bytes bytes = Binary(heap, data).bytes();
        self.consume(bytes.size() / WorkMeter::bytes_per_unit / WorkMeter::units_per_reduction);
        if ((latin1 ? ascii_prefix(bytes) : valid_utf8_prefix(bytes)) == bytes.size()) return data;
    }
    WorkMeter meter(self);
    if (Form == As::list && data.is_binary() && !latin1)
        if (const Term list = decode_whole(heap, meter, Binary(heap, data).bytes()); !list.is_none())
            return list;
    Transcoder transcoder(heap, meter, latin1);
    const auto outcome = transcoder.run(data);
    if (outcome == Transcoder::Outcome::malformed) return badarg();
    const std::string_view text = transcoder.text.text();
    const Term converted = [&]() -> Term {
        if (Form == As::binary) return heap.make_binary(text);
        const bool is_ascii = ascii_prefix(as_bytes(text)) == text.size();
        return is_ascii ? heap.make_string(text) : make_unicode_string(heap, text);
    }();
    if (outcome == Transcoder::Outcome::complete) return converted;
    return heap.make_tuple(outcome == Transcoder::Outcome::error ? atom::error : "incomplete"_atom, converted,
                           transcoder.rest);
}

Term bin_is_7bit(Process& self, Term term) {
    if (!term.is_binary()) return atom::false_;
    const Binary binary(self.heap(), term);
    return Term::boolean(ascii_prefix(binary.bytes()) == binary.size());
}

}  // namespace

Term characters_to_utf8(Heap& heap, Term data) {
    WorkMeter unmetered;
    Transcoder transcoder(heap, unmetered, false);
    return transcoder.run(data) == Transcoder::Outcome::complete ? heap.make_binary(transcoder.text.bytes())
                                                                 : Term::none();
}

void register_unicode_natives(NativeTable& table) {
    add_metered<convert<As::list>>(table, "unicode", "characters_to_list");
    add_metered<convert<As::binary>>(table, "unicode", "characters_to_binary");
    table.add<bin_is_7bit>("unicode", "bin_is_7bit");
}

}  // namespace purlin::stdlib
