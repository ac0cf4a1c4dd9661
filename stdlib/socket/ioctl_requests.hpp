#pragma once

#include <sys/ioctl.h>

#include "stdlib/socket/names.hpp"

namespace purlin::stdlib::sockets {

inline constexpr Name ioctl_requests[] = {{"gifconf", SIOCGIFCONF},
                                          {"gifname", SIOCGIFNAME},
                                          {"gifindex", SIOCGIFINDEX},
                                          {"gifflags", SIOCGIFFLAGS},
                                          {"gifaddr", SIOCGIFADDR},
                                          {"gifdstaddr", SIOCGIFDSTADDR},
                                          {"gifbrdaddr", SIOCGIFBRDADDR},
                                          {"gifnetmask", SIOCGIFNETMASK},
                                          {"gifmtu", SIOCGIFMTU},
                                          {"gifhwaddr", SIOCGIFHWADDR},
                                          {"gifmap", SIOCGIFMAP},
                                          {"giftxqlen", SIOCGIFTXQLEN},
                                          {"sifflags", SIOCSIFFLAGS},
                                          {"sifaddr", SIOCSIFADDR},
                                          {"sifdstaddr", SIOCSIFDSTADDR},
                                          {"sifbrdaddr", SIOCSIFBRDADDR},
                                          {"sifmtu", SIOCSIFMTU},
                                          {"siftxqlen", SIOCSIFTXQLEN},
                                          {"nread", FIONREAD, vm::Feature::socket_queue_ioctls},
                                          {"atmark", SIOCATMARK, vm::Feature::socket_queue_ioctls}};

}  // namespace purlin::stdlib::sockets
