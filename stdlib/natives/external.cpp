
#include "stdlib/natives/families.hpp"
#include "vm/external/external_format.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib {
namespace {

struct Encoding {
    static constexpr int default_level = 6;

    explicit Encoding(const Runtime& runtime) : options(EncodeOptions::defaults_of(runtime)) {}

    bool set(const Runtime& runtime, Term option) {
        if (option == "local"_atom) return options.is_local = runtime.has(Feature::local_encoding);
        if (option == "deterministic"_atom) return options.deterministic = true;
        if (option == "compressed"_atom) return (level = default_level) != 0;
        if (!option.is_tuple(2)) return false;
        const Term value = Tuple(option)[1];
        if (Tuple(option)[0] == "compressed"_atom && is_small_in(value, 0, 9)) {
            level = static_cast<int>(value.small_value());
            return true;
        }
        options.text_floats = value == Term::small(0);
        options.utf8_atoms = value == Term::small(2);
        return Tuple(option)[0] == "minor_version"_atom && is_small_in(value, 0, 2);
    }

    void run(Process& self, Term term, std::vector<Splice>* splices = nullptr) {
        WorkMeter meter(self);
        options.meter = &meter;
        encode_external(self.runtime(), term, bytes, options, level == 0 ? splices : nullptr);
        if (level != 0) compress_external(bytes, level, &meter);
        options.meter = nullptr;
    }

    EncodeOptions options;
    int level = 0;
    ByteBuffer bytes;
};

Term to_binary(Process& self, Term term, Encoding& encoding) {
    encoding.run(self, term);
    return self.heap().make_binary(encoding.bytes.bytes());
}

Term to_iovec(Process& self, Term term, Encoding& encoding) {
    std::vector<Splice> splices;
    encoding.run(self, term, &splices);
    Heap& heap = self.heap();
    ListBuilder vector(heap);
    size_t done = 0;
    const auto copy_up_to = [&](size_t end) {
        if (end != done) vector.push_back(heap.make_binary(encoding.bytes.bytes().subspan(done, end - done)));
        done = end;
    };
    for (const Splice& splice : splices) {
        copy_up_to(splice.position);
        const auto offset = static_cast<size_t>(splice.bytes.data() - splice.owner->data());
        vector.push_back(heap.make_binary(splice.owner, offset, splice.bytes.size()));
    }
    copy_up_to(encoding.bytes.size());
    return vector.finish();
}

Term to_size(Process& self, Term term, Encoding& encoding) {
    std::vector<Splice> splices;
    encoding.level = 0;
    encoding.run(self, term, &splices);
    size_t size = encoding.bytes.size();
    for (const Splice& splice : splices) size += splice.bytes.size();
    return Term::small(size);
}

using Output = Term (*)(Process&, Term, Encoding&);

template <Output Produce>
Result encode_with(Process& self, Term term, List options) {
    Encoding encoding(self.runtime());
    for (const Term option : options) {
        if (!encoding.set(self.runtime(), option)) return badarg();
        if (Produce == to_size && !is_tagged_tuple(option, "minor_version"_atom, 2) &&
            !self.runtime().has(Feature::local_encoding))
            return badarg();
    }
    if (encoding.options.is_local && encoding.options.deterministic) return badarg();
    return Produce(self, term, encoding);
}

template <Output Produce>
Result encode(Process& self, Term term) {
    return encode_with<Produce>(self, term, List(Term::nil()));
}

Result decode_with(Process& self, Term binary, Term options) {
    WorkMeter meter(self);
    DecodeOptions decoding{.meter = &meter};
    bool reports_use = false;
    for (; !options.is_nil(); options = options.tail()) {
        const Term option = options.is_cons() ? options.head() : Term::none();
        if (option == "safe"_atom)
            decoding.safe = true;
        else if (option == "used"_atom)
            reports_use = true;
        else
            return badarg().because("badopt"_atom);
    }
    if (!binary.is_binary()) return badarg();
    const auto decoded =
        decode_external(self.runtime(), self.heap(), Binary(self.heap(), binary).bytes(), decoding);
    if (!decoded) return badarg();
    return reports_use ? self.heap().make_tuple(decoded->term, Term::small(decoded->bytes_used))
                       : decoded->term;
}

Result decode(Process& self, Term binary) { return decode_with(self, binary, Term::nil()); }

template <Output Produce>
void add_encoder(NativeTable& table, std::string_view name) {
    add_metered<encode<Produce>>(table, "erlang", name);
    add_metered<encode_with<Produce>>(table, "erlang", name);
}

}  // namespace

void register_external_natives(NativeTable& table) {
    add_encoder<to_binary>(table, "term_to_binary");
    add_encoder<to_iovec>(table, "term_to_iovec");
    add_encoder<to_size>(table, "external_size");
    add_metered<decode>(table, "erlang", "binary_to_term");
    add_metered<decode_with>(table, "erlang", "binary_to_term");
}

}  // namespace purlin::stdlib
