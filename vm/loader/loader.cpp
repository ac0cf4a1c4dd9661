#include "vm/loader/loader.hpp"

#include <zlib.h>

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/external/external_format.hpp"
#include "vm/loader/beam_chunks.hpp"
#include "vm/loader/beam_reader.hpp"
#include "vm/loader/type_table.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/term/dormant_atoms.hpp"
#include "vm/term/integer.hpp"
#include "vm/term/record.hpp"
#include "vm/term/text.hpp"

namespace purlin::vm {
namespace {

using Tag = BeamOperand::Tag;

Term integer_from_twos_complement(Heap& heap, std::span<const uint8_t> digits) {
    const bool negative = digits[0] >= 0x80;
    std::vector<Word> limbs(digits.size() / 8 + 1);
    for (size_t i = 0; i < digits.size(); ++i) {
        const uint8_t digit = digits[digits.size() - 1 - i];
        limbs[i / 8] |= Word{static_cast<uint8_t>(negative ? ~digit : digit)} << (i % 8 * 8);
    }
    for (size_t i = 0; negative && ++limbs[i] == 0; ++i) {
    }
    const Term integer = make_integer(heap, negative, limbs);
    if (integer.is_none()) damaged("an integer is too large");
    return integer;
}

class Loader {
public:
    Loader(Runtime& runtime, std::span<const uint8_t> file, LoadOptions options)
        : runtime_(runtime), chunks_(file), options_(options) {}

    std::unique_ptr<Module> load() {
        const uint32_t function_count = read_code_header();
        read_atoms();
        module_->md5 = options_.index ? options_.index->md5 : chunks_.md5(runtime_.options().release);
        read_imports();
        read_literals();
        if (const auto lambdas = chunks_.find("FunT"))
            module_->lambdas.resize(ByteReader(*lambdas, "the fun table").count(24));
        read_lines();
        if (const auto types = chunks_.find("Type")) module_->type_facts = read_type_facts(*types);
        read_records();
        if (options_.index && options_.index->bounds.size() == function_count + 1)
            find_functions(options_.index->bounds);
        else
            find_functions(function_count);
        read_exports();
        read_lambdas();
        seal_literals();
        if (const auto chunk = chunks_.find("Attr")) module_->attributes.assign(chunk->begin(), chunk->end());
        if (const auto chunk = chunks_.find("CInf"))
            module_->compile_info.assign(chunk->begin(), chunk->end());
        return std::move(module_);
    }

private:
    /// Comes first, so that a file from a later OTP is called too new and not damaged.
    uint32_t read_code_header() {
        ByteReader chunk(chunks_.require("Code"), "the code");
        ByteReader header(chunk.bytes(chunk.u32()), "the code's header");
        const uint32_t format = header.u32();
        const uint32_t newest_opcode = header.u32();
        if (format != 0 || newest_opcode > newest_beam_opcode) {
            throw BadBeam("it was compiled for a later OTP release than " + std::to_string(Release::newest) +
                          ", the newest that this Purlin knows (it uses instruction " +
                          std::to_string(newest_opcode) + " of format " + std::to_string(format) +
                          "); upgrade Purlin, or compile it again with OTP " +
                          std::to_string(runtime_.options().release.number) + ", which this node runs");
        }
        header.u32();  // the number of labels
        const uint32_t function_count = header.u32();
        if (function_count > chunk.remaining()) damaged("the number of functions is wrong");
        const std::span<const uint8_t> code = chunk.bytes(chunk.remaining());
        module_->code.assign(code.begin(), code.end());
        return function_count;
    }

    void read_atoms() {
        const DormantAtoms dormant(options_.dormant_atoms);
        const auto latin1 = chunks_.find("Atom");
        ByteReader chunk(latin1 ? *latin1 : chunks_.require("AtU8"), "the atom table");
        // A negative count says that lengths are operands, and not bytes.
        const uint32_t word = chunk.u32();
        const bool has_long_atoms = static_cast<int32_t>(word) < 0;
        const uint32_t count = has_long_atoms ? -word : word;
        if (count > chunk.remaining()) damaged("the atom table ends too early");
        if (count == 0) damaged("the module has no name");
        module_->atoms.reserve(count + 1);
        module_->atoms.push_back(Term::nil());
        for (uint32_t i = 0; i < count; ++i) {
            const std::string_view text =
                chunk.text(has_long_atoms ? read_plain_operand(chunk).index() : chunk.u8());
            if (!latin1 && !is_valid_utf8(text)) damaged("an atom is not UTF-8");
            module_->atoms.push_back(latin1 ? intern(latin1_to_utf8(text)) : intern(text));
            if (!module_->atoms.back().is_none()) continue;
            if (atom_count() < max_atoms()) damaged("an atom is too long");
            throw BadBeam("the atom table is full");
        }
        module_->name = module_->atoms[1];
        module_->expects_natives = runtime_.code().exports.has_natives_in(module_->name);
    }

    Term atom_at(uint32_t index) const {
        if (index == 0 || index >= module_->atoms.size()) damaged("an atom's index is out of range");
        return module_->atoms[index];
    }

    static uint32_t checked_arity(int64_t arity) {
        if (arity > max_arity) damaged("an arity is out of range");
        return static_cast<uint32_t>(arity);
    }

    void read_imports() {
        ByteReader chunk(chunks_.require("ImpT"), "the import table");
        module_->imports.resize(chunk.count(12));
        for (Mfa& import : module_->imports) {
            import = {atom_at(chunk.u32()), atom_at(chunk.u32()), checked_arity(chunk.u32())};
            module_->loads_nifs |= import == Mfa{atom::erlang, "load_nif"_atom, 2};
        }
    }

    void read_literals() {
        const auto stored = chunks_.find("LitT");
        if (!stored) return;
        ByteReader header(*stored, "the literal table");
        uLongf size = header.u32();
        const std::span<const uint8_t> rest = header.bytes(header.remaining());
        if (size == 0) return decode_literals(rest);  // it is not compressed
        constexpr size_t max_deflate_ratio = 1032;
        if (size > rest.size() * max_deflate_ratio) damaged("the literal table's size is wrong");
        const auto table = std::make_unique_for_overwrite<uint8_t[]>(size);
        if (uncompress(table.get(), &size, rest.data(), rest.size()) != Z_OK)
            damaged("the literal table cannot be decompressed");
        decode_literals({table.get(), size});
    }

    void decode_literals(std::span<const uint8_t> table) {
        const DormantAtoms dormant(options_.dormant_atoms);
        ByteReader chunk(table, "the literal table");
        module_->literals.resize(chunk.count(4));
        for (Term& literal : module_->literals) {
            const auto decoded =
                decode_external(runtime_, scratch_, chunk.bytes(chunk.u32()), {.is_code = true});
            if (!decoded) damaged("a literal cannot be decoded");
            literal = decoded->term;
        }
    }

    void read_lines() {
        module_->files.push_back(std::string(atom_text(module_->name)) + ".erl");
        module_->locations.push_back({0, 0});
        const auto lines = chunks_.find("Line");
        if (!lines) return;
        ByteReader chunk(*lines, "the line table");
        if (chunk.u32() != 0) return;  // an unknown version only costs the line numbers
        chunk.bytes(8);                // flags, and the number of line instructions
        const uint32_t location_count = chunk.count(1);
        const uint32_t file_count = chunk.count(2);
        module_->locations.reserve(location_count + 1);
        for (uint32_t file = 0; module_->locations.size() <= location_count;) {
            const BeamOperand item = read_plain_operand(chunk);
            if (item.is(Tag::integer))
                module_->locations.push_back({file, item.index()});
            else if (item.is(Tag::atom) && item.index() <= file_count)
                file = item.index();
            else
                damaged("the line table is malformed");
        }
        for (uint32_t i = 0; i < file_count; ++i) {
            const std::string_view name = chunk.text(chunk.u16());
            module_->files.push_back(name.empty() ? module_->files.front() : std::string(name));
        }
    }

    /// Each is spelt as an instruction: a name, whether it is exported, and a list of fields and defaults.
    void read_records() {
        const auto bytes = chunks_.find("Recs");
        if (!bytes) return;
        if (!runtime_.has(Feature::native_records))
            throw BadBeam("it defines native records, which OTP " +
                          std::to_string(runtime_.options().release.number) +
                          " does not have; run it on the release that compiled it");
        ByteReader chunk(*bytes, "the record table");
        if (chunk.u32() != 0)
            throw BadBeam("its records are of a later OTP release than this Purlin knows; upgrade Purlin");
        module_->records.resize(chunk.count(4));
        chunk.u32();  // the number of fields
        BeamReader reader(*module_, chunk);
        BeamInstruction in;
        for (RecordDefinition& record : module_->records) {
            reader.read_unchecked(in, 3);
            if (!in[2].is(Tag::list) || in.list.size() % 2 != 0) damaged("a record has no fields");
            const RecordLayout layout = RecordLayout::allocate(
                scratch_, module_->name, atom_of(in[0]), atom_of(in[1]) == atom::true_, in.list.size() / 2);
            for (size_t i = 0; i < in.list.size(); i += 2) {
                layout.fields()[i / 2] = atom_of(in.list[i]);
                record.defaults.push_back(default_of(in.list[i + 1], reader));
            }
            record.layout = runtime_.code().shapes.intern(Tuple(layout).elements());
        }
    }

    Term atom_of(BeamOperand operand) const { return atom_at(operand.is(Tag::atom) ? operand.index() : 0); }

    Term default_of(BeamOperand operand, const BeamReader& reader) {
        if (!operand.is(Tag::large_integer)) return constant_of(*module_, operand);
        const auto found =
            std::ranges::find(reader.large_integers(), operand.index(), &BeamReader::LargeInteger::offset);
        return integer_from_twos_complement(scratch_, found->bytes);
    }

    /// Reads all the code once, to check it and to find where each function lies.
    void find_functions(uint32_t count) {
        Module& module = *module_;
        module.function_storage = std::make_unique<Function[]>(count);
        BeamReader reader(module, 0, module.code.size());
        BeamInstruction instruction;
        read_past_labels(reader, instruction);
        for (size_t begin = 0; instruction.op == BeamOp::func_info;) {
            if (module.function_count == count) damaged("the number of functions is wrong");
            Function& function = begin_function(reader, instruction, begin);
            for (begin = reader.skip_to_landmark(instruction); instruction.op == BeamOp::on_load;
                 begin = reader.skip_to_landmark(instruction))
                module.on_load = &function;
            function.code_end = static_cast<uint32_t>(begin);
        }
        if (instruction.op != BeamOp::int_code_end) damaged("there is code outside any function");

        std::ranges::sort(module.by_label, {}, &Function::entry_label);
        for (const BeamReader::LargeInteger& integer : reader.large_integers()) {
            module.large_integers.emplace_back(integer.offset, module.literals.size());
            module.literals.push_back(integer_from_twos_complement(scratch_, integer.bytes));
        }
    }

    void find_functions(std::span<const uint32_t> bounds) {
        module_->function_storage = std::make_unique<Function[]>(bounds.size() - 1);
        module_->by_label.reserve(bounds.size() - 1);
        BeamInstruction instruction;
        for (size_t i = 1; i < bounds.size(); ++i) {
            BeamReader reader(*module_, bounds[i - 1], bounds[i]);
            read_past_labels(reader, instruction);
            begin_function(reader, instruction, bounds[i - 1]).code_end = bounds[i];
        }
        std::ranges::sort(module_->by_label, {}, &Function::entry_label);
    }

    static void read_past_labels(BeamReader& reader, BeamInstruction& instruction) {
        do {
            reader.read(instruction);
        } while (instruction.op == BeamOp::label || instruction.op == BeamOp::line);
    }

    /// Reads on from the function's func_info, to its entry.
    Function& begin_function(BeamReader& reader, BeamInstruction& info, size_t offset) {
        Function& function = module_->function_storage[module_->function_count++];
        function.type = Code::Type::function;
        function.set_handler(runtime_.code().entry_points.first_call);
        function.mfa = {module_->name, atom_at(info[1].index()), checked_arity(info[2].value)};
        function.module = module_.get();
        function.code_begin = static_cast<uint32_t>(offset);
        module_->by_label.push_back(&function);
        do {
            reader.read(info);
        } while (info.op == BeamOp::line);
        if (info.op != BeamOp::label) damaged("a function has no entry");
        function.entry_label = info[0].index();
        return function;
    }

    Function& read_function(ByteReader& chunk) const {
        const Term name = atom_at(chunk.u32());
        const uint32_t arity = chunk.u32();
        Function* function = module_->function_at(chunk.u32());
        if (!function || function->mfa.arity != arity || function->mfa.name != name)
            damaged("a table names a function that is not in the code");
        return *function;
    }

    void read_exports() {
        ByteReader chunk(chunks_.require("ExpT"), "the export table");
        module_->exports.resize(chunk.count(12));
        for (Function*& function : module_->exports) function = &read_function(chunk);
    }

    void read_lambdas() {
        if (module_->lambdas.empty()) return;
        ByteReader chunk(chunks_.require("FunT").subspan(4), "the fun table");
        for (Lambda& lambda : module_->lambdas) {
            lambda.function = &read_function(chunk);
            const uint32_t index = chunk.u32();
            const uint32_t captured = chunk.u32();
            const uint32_t old_uniq = chunk.u32();
            if (captured > lambda.function->mfa.arity) damaged("a fun captures more than it takes");
            lambda.entry = &runtime_.code().funs.intern({module_->name, module_->md5, index, old_uniq,
                                                         lambda.function->mfa.arity - captured, captured});
        }
    }

    void seal_literals() {
        std::vector<Term>& literals = module_->literals;
        const size_t count = literals.size();
        for (const RecordDefinition& record : module_->records)
            literals.insert(literals.end(), record.defaults.begin(), record.defaults.end());
        literals.push_back(scratch_.make_binary(chunks_.require("StrT")));
        module_->literal_area = std::make_unique<LiteralArea>(literals);
        const Term* next = literals.data() + count;
        for (RecordDefinition& record : module_->records) {
            for (Term& value : record.defaults) value = *next++;
        }
        module_->strings = *next;
    }

    Runtime& runtime_;
    BeamChunks chunks_;
    LoadOptions options_;
    Heap scratch_;
    std::unique_ptr<Module> module_ = std::make_unique<Module>();
};

}  // namespace

ModuleIndex ModuleIndex::of(const Module& module) {
    ModuleIndex index{.md5 = module.md5};
    if (module.on_load || !module.large_integers.empty() || module.function_count == 0) return index;
    for (const Function& function : module.functions()) index.bounds.push_back(function.code_begin);
    index.bounds.push_back(module.functions().back().code_end);
    return index;
}

std::unique_ptr<Module> load_module(Runtime& runtime, std::span<const uint8_t> file, LoadOptions options) {
    return Loader(runtime, file, options).load();
}

}  // namespace purlin::vm
