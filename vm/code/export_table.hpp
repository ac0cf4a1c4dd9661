#pragma once

#include <deque>
#include <mutex>
#include <set>

#include "vm/code/entry_points.hpp"
#include "vm/code/module.hpp"
#include "vm/code/native_list.hpp"

namespace purlin::vm {

/// Every Export that code has named, and the natives among them. It only grows, so finding takes no lock.
class ExportTable {
public:
    ExportTable(const EntryPoints& entry_points, const NativeList& natives, Release release);

    /// Null if no code has named it.
    Export* find(const Mfa& mfa) const;
    Export& intern(const Mfa& mfa);
    Native* find_native(Term module, Term name, uint32_t arity) const;
    bool has_natives_in(Term module) const { return modules_with_natives_.contains(module.raw()); }
    /// The record as the current version of its module declares it, or null.
    const RecordDefinition* find_record(Term module, Term name) const;

private:
    struct Slots {
        explicit Slots(unsigned bits) : shift(64 - bits), entries(size_t{1} << bits) {}
        size_t home_of(const Mfa& mfa) const;
        void insert(Export& entry);

        unsigned shift;
        std::vector<std::atomic<Export*>> entries;
    };

    Handler missing_function_;
    std::deque<Native> natives_;
    std::set<Word> modules_with_natives_;
    std::mutex mutex_;
    std::deque<Export> exports_;
    std::deque<Slots> generations_;  // readers may still be in an outgrown one
    std::atomic<Slots*> slots_;
};

}  // namespace purlin::vm
