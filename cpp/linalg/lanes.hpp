// Lanes<Value, Count> is a few numbers that arithmetic treats alike: a vector type of GCC and
// Clang, or in standard C++ an array whose loops the compiler may vectorise. Only the kernels
// include this. It is all local to them, so that no copy for one instruction set serves another.
#pragma once

#include <cstddef>

#include "platform/compiler.hpp"

namespace rqnbm {
namespace {

#ifndef RQNBM_PLAIN_CXX

template <class Value, std::size_t Count>
struct VectorOf {
  using Type [[gnu::vector_size(Count * sizeof(Value))]] = Value;
};

template <class Value, std::size_t Count>
using Lanes = typename VectorOf<Value, Count>::Type;

template <class Pack>
RQNBM_INLINE Pack if_less(Pack left, Pack right, Pack then, Pack otherwise) {
  return left < right ? then : otherwise;
}

template <class Target, class Source>
RQNBM_INLINE Target converted(const Source& source) {
  return __builtin_convertvector(source, Target);
}

#else

template <class Value, std::size_t Count>
struct Lanes {
  Value values[Count];

  Value& operator[](std::size_t lane) { return values[lane]; }
  Value operator[](std::size_t lane) const { return values[lane]; }

  template <class Rule>
  RQNBM_INLINE static Lanes of(const Rule& rule) {
    Lanes out;
    for (std::size_t lane = 0; lane < Count; ++lane) out[lane] = static_cast<Value>(rule(lane));
    return out;
  }

  friend Lanes operator-(const Lanes& pack) {
    return of([&](std::size_t lane) { return -pack[lane]; });
  }

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is an operator
#define RQNBM_LANEWISE(sign, assignment)                                      \
  friend Lanes operator sign(const Lanes& left, const Lanes& right) {         \
    return of([&](std::size_t lane) { return left[lane] sign right[lane]; }); \
  }                                                                           \
  friend Lanes operator sign(const Lanes& left, Value right) {                \
    return of([&](std::size_t lane) { return left[lane] sign right; });       \
  }                                                                           \
  friend Lanes operator sign(Value left, const Lanes& right) {                \
    return of([&](std::size_t lane) { return left sign right[lane]; });       \
  }                                                                           \
  template <class Other>                                                      \
  void operator assignment(const Other& other) {                              \
    *this = *this sign other;                                                 \
  }
  // NOLINTEND(bugprone-macro-parentheses)
  RQNBM_LANEWISE(+, +=)
  RQNBM_LANEWISE(-, -=)
  RQNBM_LANEWISE(*, *=)
  RQNBM_LANEWISE(/, /=)
#undef RQNBM_LANEWISE
};

template <class Pack>
RQNBM_INLINE Pack if_less(Pack left, Pack right, Pack then, Pack otherwise) {
  return Pack::of(
      [&](std::size_t lane) { return left[lane] < right[lane] ? then[lane] : otherwise[lane]; });
}

template <class Target, class Source>
RQNBM_INLINE Target converted(const Source& source) {
  return Target::of([&](std::size_t lane) { return source[lane]; });
}

#endif

}  // namespace
}  // namespace rqnbm
