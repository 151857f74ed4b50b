// Small services of the operating system and the processor.
#pragma once

#include <cstddef>

namespace rqnbm {

// Asks for huge pages within a large block, which are cheaper to fault in and to read.
void prefer_huge_pages(void* start, std::size_t bytes);

// A symbol of the loaded library that holds `address`, or of one that it depends on; else null.
void* find_symbol_beside(void* address, const char* name);

// The cores on which this process may run.
std::size_t usable_cores();

enum class VectorWidth { kBaseline, kAvx2, kAvx512 };

// The widest instruction set that this processor has and that the kernels were built for.
VectorWidth vector_width();

}  // namespace rqnbm
