#pragma once

#include <optional>

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// What a native record is called and which fields it has: the tuple {Module, Name, IsExported, Field...}.
/// Records that a module's code makes share one, so comparing its address is a quick test for it.
class RecordLayout {
public:
    enum Place : uint8_t { module_place, name_place, exported_place, first_field };

    explicit RecordLayout(Term term) : tuple_(term) {}
    operator Term() const { return tuple_; }

    /// The caller fills in the fields.
    static RecordLayout allocate(Heap& heap, Term module, Term name, bool is_exported, size_t size) {
        const Tuple tuple = heap.allocate_tuple(first_field + size);
        tuple[module_place] = module;
        tuple[name_place] = name;
        tuple[exported_place] = Term::boolean(is_exported);
        return RecordLayout(tuple);
    }

    Term module() const { return tuple_[module_place]; }
    Term name() const { return tuple_[name_place]; }
    bool is_exported() const { return tuple_[exported_place] == Term::boolean(true); }
    bool is_named(Term in_module, Term called) const { return module() == in_module && name() == called; }
    /// In the order of their declaration.
    std::span<Term> fields() const { return tuple_.elements().subspan(first_field); }
    std::optional<size_t> index_of(Term field) const {
        for (size_t i = 0; i < fields().size(); ++i) {
            if (fields()[i] == field) return i;
        }
        return std::nullopt;
    }
    bool has_distinct_fields() const;

private:
    Tuple tuple_;
};

/// A view of a term that is known to be a native record: its layout, and then a value for each field.
class Record {
public:
    static constexpr size_t max_size = Tuple::max_size - RecordLayout::first_field;

    explicit Record(Term term) : term_(term) {}
    operator Term() const { return term_; }

    /// The caller fills in the values.
    static Record allocate(Heap& heap, RecordLayout layout) {
        const Term term = heap.allocate_object(Kind::record, 1 + layout.fields().size());
        term.object()[1] = layout;
        return Record(term);
    }

    RecordLayout layout() const { return RecordLayout(term_.object()[1]); }
    std::span<Term> values() const { return {term_.object() + 2, header_words(term_.header()) - 1}; }

private:
    Term term_;
};

}  // namespace purlin::vm
