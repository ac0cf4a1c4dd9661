#include <cerrno>
#include <climits>

#include "stdlib/files/ram_file_port.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/ports/wire.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// `ram_file_drv`: a file in memory, for file:open/2 with the mode `ram`.
class RamFilePort final : public Port {
public:
    RamFilePort(Runtime& runtime, const std::string& name, bool binary)
        : Port(runtime, name), binary_(binary) {}

private:
    enum class Command : uint8_t {
        open = 1,
        read = 2,
        seek = 3,
        write = 4,
        sync = 9,
        truncate = 14,
        read_at = 17,
        write_at = 18,
        sync_data = 19,
        get = 30,
        size = 37,
        advise = 38,
        allocate = 39,
    };
    enum class Response : uint8_t { ok, error, data, number };
    static constexpr uint32_t may_read = 1;
    static constexpr uint32_t may_write = 2;

    void on_command(Term /*caller*/, Term data, size_t /*size*/) override {
        const std::string bytes = iodata_to_string(data).value_or("");
        WireReader request(bytes);
        switch (static_cast<Command>(request.read<uint8_t>())) {
            case Command::open:
                mode_ = request.read<uint32_t>();
                content_ = request.rest();
                return respond_number(0);
            case Command::read: return read(position_, request.read<uint32_t>());
            case Command::write: return write(position_, request.rest());
            case Command::read_at: {
                int64_t offset = request.read<int32_t>();
                return read(offset, request.read<uint32_t>());
            }
            case Command::write_at: {
                int64_t offset = request.read<int32_t>();
                return write(offset, request.rest());
            }
            case Command::seek: return seek(request);
            case Command::truncate:
                if (!(mode_ & may_write)) return fail(EACCES);
                content_.resize(static_cast<size_t>(position_));
                return respond(Response::ok);
            case Command::get: return respond(Response::data, big_endian(4, content_.size()), content_);
            case Command::size: return respond_number(std::ssize(content_));
            case Command::sync:
            case Command::sync_data:
            case Command::advise:
            case Command::allocate: return respond(Response::ok);
        }
        fail(EINVAL);
    }

    void read(int64_t& offset, size_t count) {
        if (!(mode_ & may_read)) return fail(EBADF);
        if (offset < 0) return fail(EINVAL);
        const auto start = std::min(static_cast<size_t>(offset), content_.size());
        const auto bytes = std::string_view(content_).substr(start, count);
        offset += std::ssize(bytes);
        respond(Response::data, big_endian(4, bytes.size()), bytes);
    }

    void write(int64_t& offset, std::string_view bytes) {
        if (!(mode_ & may_write)) return fail(EBADF);
        if (offset < 0 || offset + std::ssize(bytes) > INT_MAX) return fail(EINVAL);
        const auto start = static_cast<size_t>(offset);
        if (start > content_.size()) content_.resize(start);
        content_.replace(start, bytes.size(), bytes);
        offset += std::ssize(bytes);
        respond_number(std::ssize(bytes));
    }

    void seek(WireReader& request) {
        const int64_t offset = request.read<int32_t>();
        const int64_t origins[] = {0, position_, std::ssize(content_)};
        const auto origin = request.read<uint32_t>();
        const int64_t target = origin < std::size(origins) ? origins[origin] + offset : -1;
        if (target < 0 || target > INT_MAX) return fail(EINVAL);
        respond_number(position_ = target);
    }

    void fail(int error) { respond(Response::error, std::string(atom_text(posix_atom(error)))); }
    void respond_number(int64_t number) { respond(Response::number, big_endian(4, number)); }
    void respond(Response kind, const std::string& header = {}, std::string_view data = {}) {
        Heap heap;
        const Term tail = binary_ && kind == Response::data ? heap.make_binary(data) : heap.make_string(data);
        tell_owner(heap,
                   heap.make_tuple("data"_atom, heap.make_string(static_cast<char>(kind) + header, tail)));
    }

    bool binary_;
    uint32_t mode_ = 0;
    int64_t position_ = 0;
    std::string content_;
};

}  // namespace

std::shared_ptr<Port> make_ram_file_port(Runtime& runtime, const std::string& command,
                                         const PortSettings& settings) {
    return std::make_shared<RamFilePort>(runtime, command, settings.binary);
}

}  // namespace purlin::stdlib
