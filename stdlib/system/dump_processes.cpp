#include <boost/unordered/unordered_flat_set.hpp>
#include <charconv>
#include <vector>

#include "stdlib/process/process_natives.hpp"
#include "stdlib/system/dump_file.hpp"
#include "vm/code/instruction.hpp"
#include "vm/external/external_format.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/relations.hpp"
#include "vm/support/base64.hpp"
#include "vm/term/map.hpp"
#include "vm/term/print.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

std::string hex(uint64_t number) {
    char digits[2 * sizeof number];
    std::string text(digits, std::to_chars(digits, std::end(digits), number, 16).ptr);
    for (char& digit : text) digit = static_cast<char>(std::toupper(digit));
    return text;
}

std::string spell(Term module, Term name, Term arity) {
    return to_string(module) + ":" + to_string(name) + "/" + to_string(arity);
}

std::string describe_code(const Code& place) {
    const std::string address = "0x" + hex(reinterpret_cast<Word>(&place));
    if (place.type == Code::Type::boundary) return address + " (<terminate process normally>)";
    if (function_at(place).module.is_none()) return address + " (unknown function)";
    Heap heap;
    const Tuple frame(describe_frame(heap, place));
    std::string text = address + " (" + spell(frame[0], frame[1], frame[2]);
    for (const Term item : List(frame[3]))
        if (is_tagged_tuple(item, "line"_atom, 2)) text += " at line " + to_string(Tuple(item)[1]);
    return text + ")";
}

/// Those in the mailbox, and then those that the process has yet to look at.
std::vector<Term> messages_of(Process& process) {
    std::vector<Term> messages;
    process.mailbox.for_each([&](const Signal& message) { messages.push_back(message.value); });
    const SpinGuard guard(process.inbox.lock);
    for (const Signal* signal = process.inbox.head; signal; signal = signal->next)
        if (signal->kind == SignalKind::message || signal->kind == SignalKind::alias_message)
            messages.push_back(signal->value);
    return messages;
}

std::string list_relations(Process& process) {
    std::string text;
    const auto add = [&](const std::string& item) { text += (text.empty() ? "" : ", ") + item; };
    process.relations().for_each_link([&](Term other) { add(to_string(other)); });
    process.relations().for_each_monitor([&](Term ref, const Monitor& monitor) {
        if (monitor.type == atom::process || monitor.type == atom::port)
            add("{to," + to_string(monitor.target.get()) + "," + to_string(ref) + "}");
    });
    process.relations().for_each_watcher([&](const Watcher& watcher) {
        add("{from," + to_string(watcher.pid.get()) + "," + to_string(watcher.ref.get()) + "}");
    });
    return "[" + text + "]";
}

/// Writes each term once, however often it is shared. Its word serves as its address.
class HeapWriter {
public:
    explicit HeapWriter(DumpFile& file) : file_(file) {}

    /// The text that stands for `term` within a line.
    std::string refer(Term term) {
        if (term.is_nil()) return "N";
        if (term.is_small()) return "I" + to_string(term);
        if (term.is_local_pid()) return "P" + to_string(term);
        if (term.is_local_port()) return "p" + to_string(term).substr(std::size("#Port") - 1);
        if (term.is_atom() && atom_text(term).find_first_of("\r\n") == std::string_view::npos)
            return "A" + hex(atom_text(term).size()) + ":" + std::string(atom_text(term));
        if (!is_data(term)) return refer("#Internal"_atom);
        if (seen_.insert(term.raw()).second) unwritten_.push_back(term);
        return "H" + hex(term.raw());
    }

    void write_referred() {
        while (!unwritten_.empty()) {
            const Term term = unwritten_.back();
            unwritten_.pop_back();
            file_.line(hex(term.raw()) + ":" + contents(term));
        }
    }

private:
    static bool is_data(Term term) {
        return term.is_cons() || term.is_atom() || term.is_tuple() || term.is_map() || term.is_number() ||
               term.is_bitstring() || term.is_fun() || term.is_record() || term.is_ref() || term.is_pid() ||
               term.is_port();
    }

    std::string refer_to_each(std::span<const Term> terms) {
        std::string text;
        for (const Term term : terms) text += (text.empty() ? "" : ",") + refer(term);
        return text;
    }

    std::string contents(Term term) {
        if (term.is_cons()) return "l" + refer(term.head()) + "|" + refer(term.tail());
        if (term.is_tuple())
            return "t" + hex(Tuple(term).size()) + ":" + refer_to_each(Tuple(term).elements());
        if (term.is_map()) {
            std::vector<Term> keys;
            std::vector<Term> values;
            Map(term).for_each([&](Term key, Term value) {
                keys.push_back(key);
                values.push_back(value);
            });
            return "Mf" + hex(keys.size()) + ":" + refer(scratch_.make_tuple(std::span<const Term>(keys))) +
                   ":" + refer_to_each(values);
        }
        ByteBuffer bytes;
        encode_external(file_.runtime(), term, bytes);
        ByteBuffer digits;
        append_base64(digits, bytes.text());
        return "E" + hex(bytes.size()) + ":" + std::string(digits.text());
    }

    DumpFile& file_;
    Heap scratch_;
    boost::unordered_flat_set<Word> seen_;
    std::vector<Term> unwritten_;
};

void dump_stack(DumpFile& file, HeapWriter& terms, const Process& process) {
    file.heading("proc_stack", process.pid());
    const std::span<const Term> words = process.stack.words();
    for (size_t i = 0; i < process.saved_registers; ++i)
        file.line("x" + std::to_string(i) + ":" + terms.refer(words[i]));
    size_t slot = 0;
    for (const Term& word : words.subspan(process.saved_registers)) {
        if (is_return_address(word)) {
            file.line("0x" + hex(reinterpret_cast<Word>(&word)) + ":SReturn addr " +
                      describe_code(*return_target(word)));
            slot = 0;
        } else {
            file.line("y" + std::to_string(slot++) + ":" +
                      (word.has_byte(tag::catcher)
                           ? "SCatch " + describe_code(*Catcher::from_word(word).handler)
                           : terms.refer(word)));
        }
    }
}

}  // namespace

void dump_process(DumpFile& file, Process& process) {
    Heap heap;
    const auto info = [&](Term item) { return describe_process(process, heap, item); };
    file.heading("proc", process.pid());
    std::string state(atom_text(info("status"_atom)));
    state[0] = static_cast<char>(std::toupper(state[0]));
    file.field("State", state == "Runnable" ? "Scheduled" : state);
    if (const Term name = info("registered_name"_atom); name.is_atom()) file.field("Name", name);
    const Tuple start(info("initial_call"_atom));
    file.field("Spawned as", spell(start[0], start[1], start[2]));
    const Term parent = info("parent"_atom);
    file.field("Spawned by", parent.is_pid() ? parent : Term::nil());
    file.field("Message queue length", messages_of(process).size());
    if (const std::string relations = list_relations(process); relations != "[]")
        file.field("Link list", relations);
    file.field("Reductions", info("reductions"_atom));
    file.field("Stack+heap", info("heap_size"_atom));
    file.field("OldHeap", process.memory.old_capacity());
    file.field("Memory", info("memory"_atom));
    file.field("Program counter", describe_code(*process.resume_at));
}

void dump_process_terms(DumpFile& file, Process& process) {
    if (process.extras_if_any() && process.extras().is_sensitive) return;
    Heap heap;
    HeapWriter terms(file);
    if (const std::vector<Term> messages = messages_of(process); !messages.empty()) {
        file.heading("proc_messages", process.pid());
        for (const Term message : messages) file.line(terms.refer(message) + ":N");
    }
    if (const Term entries = process.dictionary.to_list(heap); !entries.is_nil()) {
        file.heading("proc_dictionary", process.pid());
        for (const Term entry : List(entries)) file.line(terms.refer(entry));
    }
    dump_stack(file, terms, process);
    file.heading("proc_heap", process.pid());
    terms.write_referred();
}

}  // namespace purlin::stdlib
