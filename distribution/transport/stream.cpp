#include "distribution/transport/stream.hpp"

#include <cerrno>

namespace purlin::distribution {
namespace {

using Status = Transfer::Status;

Transfer transfer_of(vm::OrErrno<size_t> count, Status wait) {
    if (count) return {*count > 0 ? Status::done : Status::closed, *count};
    const int error = count.error();
    if (error == ECONNRESET || error == EPIPE) return {Status::closed};
    return {error == EAGAIN ? wait : Status::failed, 0, error};
}

}  // namespace

Transfer Stream::establish() {
    const int error = socket_->finish_connecting();
    if (error == EAGAIN) return {Status::wait_to_write};
    return {error == 0 ? Status::done : Status::failed, 0, error};
}

Transfer Stream::read(std::span<uint8_t> space) {
    return transfer_of(socket_->read(space), Status::wait_to_read);
}

Transfer Stream::write(std::span<const iovec> pieces) {
    return transfer_of(socket_->write(pieces), Status::wait_to_write);
}

}  // namespace purlin::distribution
