#include <arpa/inet.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <mutex>

#include "distribution/transport/tls.hpp"

namespace purlin::distribution {
namespace {

using Status = Transfer::Status;

template <auto Free>
struct Deleter {
    void operator()(auto* object) const { Free(object); }
};

const char* first_error() {
    const unsigned long error = ERR_peek_error();
    const char* text =
        ERR_SYSTEM_ERROR(error) ? strerrordesc_np(ERR_GET_REASON(error)) : ERR_reason_error_string(error);
    return text ? text : "an unknown TLS error";
}

class TlsStream final : public Stream {
public:
    TlsStream(std::unique_ptr<vm::NetworkSocket> socket, SSL_CTX* context, const std::string& host)
        : Stream(std::move(socket)), session_(SSL_new(context)) {
        BIO* wire = session_ ? BIO_new(socket_methods()) : nullptr;
        if (!wire) throw std::bad_alloc();
        BIO_set_data(wire, this);
        BIO_set_init(wire, 1);
        SSL_set_bio(session_.get(), wire, wire);
        if (host.empty()) {
            SSL_set_accept_state(session_.get());
            return;
        }
        SSL_set_connect_state(session_.get());
        if (in_addr address{}; inet_pton(AF_INET, host.c_str(), &address) != 1)
            SSL_set_tlsext_host_name(session_.get(), host.c_str());
    }

    Transfer establish() override {
        const std::lock_guard lock(mutex_);
        ERR_clear_error();
        return outcome(SSL_do_handshake(session_.get()), 0);
    }

    Transfer read(std::span<uint8_t> space) override {
        const std::lock_guard lock(mutex_);
        ERR_clear_error();
        size_t total = 0;
        for (size_t count = 0; total < space.size(); total += count)
            if (SSL_read_ex(session_.get(), &space[total], space.size() - total, &count) != 1)
                return total == 0 ? outcome(0, 0) : Transfer{Status::done, total};
        return {Status::done, total};
    }

    Transfer write(std::span<const iovec> pieces) override {
        std::array<uint8_t, SSL3_RT_MAX_PLAIN_LENGTH> record;
        size_t size = 0;
        for (const iovec& piece : pieces) {
            const size_t count = std::min(piece.iov_len, record.size() - size);
            std::memcpy(record.data() + size, piece.iov_base, count);
            size += count;
        }
        const std::lock_guard lock(mutex_);
        ERR_clear_error();
        size_t written = 0;
        const int result = SSL_write_ex(session_.get(), record.data(), size, &written);
        return outcome(result, written);
    }

    bool has_buffered_input() override {
        const std::lock_guard lock(mutex_);
        return SSL_pending(session_.get()) > 0;
    }

private:
    Transfer outcome(int result, size_t count) const {
        switch (SSL_get_error(session_.get(), result)) {
            case SSL_ERROR_NONE: return {Status::done, count};
            case SSL_ERROR_WANT_READ: return {Status::wait_to_read};
            case SSL_ERROR_WANT_WRITE: return {Status::wait_to_write};
            case SSL_ERROR_SSL: break;
            default: return {Status::closed};
        }
        const long verdict = SSL_get_verify_result(session_.get());
        return {Status::failed, 0, 0,
                verdict == X509_V_OK ? first_error() : X509_verify_cert_error_string(verdict)};
    }

    /// OpenSSL's own socket layer would raise SIGPIPE in a host program.
    static const BIO_METHOD* socket_methods() {
        static const BIO_METHOD* const methods = [] {
            BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "purlin socket");
            BIO_meth_set_read(made, [](BIO* wire, char* data, int size) {
                return report(wire, owner(wire).Stream::read(
                                        {reinterpret_cast<uint8_t*>(data), static_cast<size_t>(size)}));
            });
            BIO_meth_set_write(made, [](BIO* wire, const char* data, int size) {
                const iovec piece{const_cast<char*>(data), static_cast<size_t>(size)};
                return report(wire, owner(wire).Stream::write({&piece, 1}));
            });
            BIO_meth_set_ctrl(
                made, [](BIO*, int command, long, void*) { return command == BIO_CTRL_FLUSH ? 1L : 0L; });
            return made;
        }();
        return methods;
    }
    static TlsStream& owner(BIO* wire) { return *static_cast<TlsStream*>(BIO_get_data(wire)); }
    static int report(BIO* wire, const Transfer& transfer) {
        BIO_clear_retry_flags(wire);
        if (transfer.status == Status::wait_to_read) BIO_set_retry_read(wire);
        if (transfer.status == Status::wait_to_write) BIO_set_retry_write(wire);
        return transfer.status == Status::done ? static_cast<int>(transfer.count) : -1;
    }

    std::mutex mutex_;
    std::unique_ptr<SSL, Deleter<SSL_free>> session_;
};

struct OpenSslContext final : TlsContext {
    std::unique_ptr<Stream> wrap(std::unique_ptr<vm::NetworkSocket> socket,
                                 const std::string& host) override {
        return std::make_unique<TlsStream>(std::move(socket), context.get(), host);
    }

    std::unique_ptr<SSL_CTX, Deleter<SSL_CTX_free>> context{SSL_CTX_new(TLS_method())};
};

}  // namespace

TlsContext* purlin_make_tls_context(const char* certificate, const char* key, const char* authority,
                                    std::string& problem) {
    constexpr long max_chain_bytes = 16 << 10;
    auto made = std::make_unique<OpenSslContext>();
    SSL_CTX* context = made->context.get();
    const auto refuse = [&](const std::string& what) {
        problem = "cannot use " + what + ": " + first_error();
        return nullptr;
    };
    ERR_clear_error();
    if (!context) return refuse("TLS");
    SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });  // never prompt
    if (SSL_CTX_use_certificate_chain_file(context, certificate) != 1)
        return refuse(std::string("the TLS certificate ") + certificate);
    if (SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(context) != 1)
        return refuse(std::string("the TLS key ") + key);
    if (SSL_CTX_load_verify_file(context, authority) != 1)
        return refuse(std::string("the TLS authority ") + authority);

    // The authority is trusted as it is, even if it is not a root.
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_max_cert_list(context, max_chain_bytes);
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_mode(context, SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    return made.release();
}

}  // namespace purlin::distribution
