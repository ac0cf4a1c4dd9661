#pragma once

// All that a program needs to embed Purlin; see docs/embedding.md.

#include "purlin/standard.hpp"
// The check of the standard comes first.
#include "purlin/actor.hpp"
#include "purlin/channel.hpp"
#include "purlin/guardian.hpp"
#include "purlin/node.hpp"
#include "purlin/term.hpp"
