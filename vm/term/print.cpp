#include "vm/term/print.hpp"

#include <algorithm>
#include <vector>

#include "vm/term/atom.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/identifier_text.hpp"
#include "vm/term/list.hpp"
#include "vm/term/map.hpp"
#include "vm/term/number_text.hpp"
#include "vm/term/record.hpp"
#include "vm/term/text.hpp"
#include "vm/term/wire_identifier.hpp"

namespace purlin::vm {
namespace {

bool is_lower_case(char32_t c) { return (c >= 'a' && c <= 'z') || (c >= 0xDF && c <= 0xFF && c != 0xF7); }
bool is_upper_case(char32_t c) { return (c >= 'A' && c <= 'Z') || (c >= 0xC0 && c <= 0xDE && c != 0xD7); }
bool is_control(int64_t c) { return c < ' ' || (c >= 0x80 && c < 0xA0); }

void append_escaped(std::string& out, char32_t character, char quote) {
    constexpr std::string_view controls = "\b\t\n\v\f\r";
    if (character == static_cast<char32_t>(quote) || character == '\\') {
        out += {'\\', static_cast<char>(character)};
    } else if (!is_control(character)) {
        append_utf8(out, character);
    } else if (const size_t index = controls.find(static_cast<char>(character)); index != controls.npos) {
        out += {'\\', "btnvfr"[index]};
    } else {
        out += '\\';
        for (const int shift : {6, 3, 0}) out += static_cast<char>('0' + (character >> shift & 7));
    }
}

std::string atom_to_text(Term atom) {
    std::string text;
    bool plain = !atom_text(atom).empty();
    for (auto rest = as_bytes(atom_text(atom)); !rest.empty();) {
        const auto [c, size] = decode_utf8(rest);
        plain &=
            is_lower_case(c) || (!text.empty() && (is_upper_case(c) || c == '_' || (c >= '0' && c <= '9')));
        append_escaped(text, c, '\'');
        rest = rest.subspan(std::max(size, 1U));
    }
    return plain ? text : '\'' + text + '\'';
}

bool is_printable_string(Term list) {
    for (; list.is_cons(); list = list.tail()) {
        const int64_t c = list.head().is_small() ? list.head().small_value() : -1;
        if (c > UINT8_MAX || (is_control(c) && c != '\n' && c != '\t' && c != '\r')) return false;
    }
    return list.is_nil();
}

class Printer {
public:
    explicit Printer(size_t max_bytes) : max_bytes_(max_bytes) {}

    std::string run(Term term) {
        steps_.push_back({"", term});
        while (!steps_.empty() && !is_full()) {
            const Step step = steps_.back();
            steps_.pop_back();
            out_ += step.text;
            if (step.is_list_tail)
                print_tail(step.term);
            else if (!step.term.is_none())
                print(step.term);
        }
        if (!steps_.empty() || cut_) out_ += "...";
        return std::move(out_);
    }

private:
    /// Punctuation, and then a term unless that is none.
    struct Step {
        const char* text;
        Term term = Term::none();
        bool is_list_tail = false;
    };

    bool is_full() const { return out_.size() > max_bytes_; }
    bool has_room() { return !(cut_ = is_full()); }

    void print(Term term) {
        if (term.is_cons() && is_printable_string(term)) return print_string(List(term));
        if (term.is_cons()) return push_cell("[", term);
        if (term.is_tuple()) return print_tuple(Tuple(term));
        if (term.is_map()) return print_map(Map(term));
        if (term.is_record()) return print_record(Record(term));
        if (term.is_bitstring()) return print_bitstring(Bitstring(term).bits());
        out_ += leaf_text(term);
    }

    static std::string leaf_text(Term term) {
        constexpr int float_digits = 6;
        if (term.is_nil()) return "[]";
        if (term.is_atom()) return atom_to_text(term);
        if (term.is_integer()) return integer_to_text(term);
        if (term.is_float()) return float_to_scientific_text(term.float_value(), float_digits);
        if (term.is_fun()) return fun_to_text(Fun(term));
        if (term.is_pid() || term.is_port() || term.is_ref()) return identifier_to_text(term);
        return "#Internal";
    }

    void push_cell(const char* before, Term cell) {
        steps_.push_back({"", cell.tail(), true});
        steps_.push_back({before, cell.head()});
    }
    void print_tail(Term tail) {
        if (tail.is_cons()) return push_cell(",", tail);
        steps_.push_back({"]"});
        if (!tail.is_nil()) steps_.push_back({"|", tail});
    }

    void print_string(List string) {
        out_ += '"';
        for (const Term character : string) {
            if (!has_room()) return;
            append_escaped(out_, static_cast<char32_t>(character.small_value()), '"');
        }
        out_ += '"';
    }

    void print_tuple(Tuple tuple) {
        out_ += '{';
        steps_.push_back({"}"});
        for (size_t i = tuple.size(); i-- > 0;) steps_.push_back({i == 0 ? "" : ",", tuple[i]});
    }

    void print_map(Map map) {
        out_ += "#{";
        steps_.push_back({"}"});
        const size_t first = steps_.size();
        map.for_each([&](Term key, Term value) {
            steps_.push_back({steps_.size() == first ? "" : ",", key});
            steps_.push_back({"=>", value});
        });
        std::reverse(steps_.begin() + static_cast<ptrdiff_t>(first), steps_.end());
    }

    void print_record(Record record) {
        const RecordLayout layout = record.layout();
        out_ += '#' + atom_to_text(layout.module()) + ':' + atom_to_text(layout.name()) + '{';
        steps_.push_back({"}"});
        for (size_t i = layout.fields().size(); i-- > 0;) {
            steps_.push_back({"=", record.values()[i]});
            steps_.push_back({i == 0 ? "" : ",", layout.fields()[i]});
        }
    }

    void print_bitstring(BitSpan bits) {
        const auto read = [&](size_t at) {
            return read_bits(bits.base, bits.offset + at, std::min<size_t>(8, bits.size - at));
        };
        bool is_text = bits.size % 8 == 0 && bits.size != 0;
        for (size_t at = 0; is_text && at < bits.size; at += 8) is_text = read(at) >= ' ' && read(at) <= '~';
        out_ += is_text ? "<<\"" : "<<";
        for (size_t at = 0; at < bits.size; at += 8) {
            if (!has_room()) return;
            if (is_text)
                append_escaped(out_, static_cast<char32_t>(read(at)), '"');
            else
                out_ += (at == 0 ? "" : ",") + std::to_string(read(at));
        }
        if (bits.size % 8 != 0) out_ += ':' + std::to_string(bits.size % 8);
        out_ += is_text ? "\">>" : ">>";
    }

    size_t max_bytes_;
    bool cut_ = false;
    std::string out_;
    std::vector<Step> steps_;
};

}  // namespace

std::string identifier_to_text(Term identifier) {
    auto [id, count] = identifier_words(identifier);
    std::string text = identifier.is_pid() ? "<" : identifier.is_port() ? "#Port<" : "#Ref<";
    const External* external = identifier.is_external() ? &identifier.as<External>() : nullptr;
    text += std::to_string(external ? node_number(external->node, external->creation) : 0);
    if (identifier.is_pid()) return text + '.' + std::to_string(id[0]) + '.' + std::to_string(id[1]) + '>';
    if (identifier.is_port()) return text + '.' + std::to_string(uint64_t{id[1]} << 32 | id[0]) + '>';
    if (identifier.is(Kind::alias_ref)) --count;  // its owner is no part of its identity
    while (count-- > 0) text += '.' + std::to_string(id[count]);
    return text + '>';
}

std::string fun_to_text(Fun fun) {
    const FunEntry& entry = fun.entry();
    if (entry.is_external)
        return "fun " + atom_to_text(entry.module) + ':' + atom_to_text(entry.name) + '/' +
               std::to_string(entry.arity);
    return "#Fun<" + std::string(atom_text(entry.module)) + '.' + std::to_string(entry.index) + '.' +
           std::to_string(entry.old_uniq) + '>';
}

std::string to_string(Term term, size_t max_bytes) {
    return term.is_none() ? "#None" : Printer(max_bytes).run(term);
}

}  // namespace purlin::vm
