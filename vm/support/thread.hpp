#pragma once

#include <pthread.h>

#include <string>
#include <system_error>
#include <thread>

namespace purlin::vm {

/// Throws a `std::system_error` that names the thread, if the OS refuses it.
template <typename Body>
std::thread start_thread(const char* name, Body body) try {
    return std::thread([name, body] {
        pthread_setname_np(pthread_self(), name);
        body();
    });
} catch (const std::system_error& error) {
    throw std::system_error(error.code(), std::string("cannot start the thread ") + name +
                                              " within the limits on memory and processes");
}

}  // namespace purlin::vm
