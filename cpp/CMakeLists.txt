include(CheckCXXCompilerFlag)
include(CheckCXXSourceCompiles)
find_package(Threads REQUIRED)

# The core is a shared library so that both extension modules use one thread pool.
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS *.cpp)
add_library(rqnbm_core SHARED ${core_sources})
target_include_directories(rqnbm_core PUBLIC .)
target_link_libraries(rqnbm_core PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
set_target_properties(rqnbm_core PROPERTIES WINDOWS_EXPORT_ALL_SYMBOLS ON)
if(NOT MSVC) # whose precompiled header has symbols of its own, which must not be exported
  target_precompile_headers(
    rqnbm_core PRIVATE <algorithm> <array> <atomic> <chrono> <cmath> <complex> <functional>
    <limits> <memory> <numeric> <optional> <stdexcept> <string> <vector>)
endif()
# Windows looks for an extension's libraries in the extension's own folder.
install(TARGETS rqnbm_core LIBRARY DESTINATION rqnbm RUNTIME DESTINATION rqnbm
        ARCHIVE DESTINATION lib EXCLUDE_FROM_ALL)
if(MINGW)
  foreach(name libgcc_s_seh-1 libstdc++-6 libwinpthread-1)
    execute_process(COMMAND ${CMAKE_CXX_COMPILER} -print-file-name=${name}.dll
                    OUTPUT_VARIABLE path OUTPUT_STRIP_TRAILING_WHITESPACE)
    cmake_path(GET path PARENT_PATH libraries)
    cmake_path(GET CMAKE_CXX_COMPILER PARENT_PATH programs)
    find_file(${name}_path ${name}.dll HINTS ${libraries} ${programs} NO_DEFAULT_PATH
              NO_CMAKE_FIND_ROOT_PATH)
    if(${name}_path)
      install(FILES ${${name}_path} DESTINATION rqnbm)
    endif()
  endforeach()
endif()

# A checkpoint's private state is read only by a build of the sources that laid it out.
set(package ${PROJECT_SOURCE_DIR}/python/rqnbm)
file(GLOB_RECURSE state_sources CONFIGURE_DEPENDS
     *.[ch]pp ${package}/_solvers/*.py ${package}/_checkpoint/*.py)
# The list is too long for a command line on Windows.
file(CONFIGURE OUTPUT state_sources.txt CONTENT "@state_sources@" @ONLY)
add_custom_command(
  OUTPUT fingerprint.cpp
  COMMAND ${CMAKE_COMMAND} -DLIST=state_sources.txt -DOUTPUT=fingerprint.cpp
          -P ${CMAKE_CURRENT_SOURCE_DIR}/fingerprint.cmake
  DEPENDS ${state_sources} ${CMAKE_CURRENT_BINARY_DIR}/state_sources.txt
  VERBATIM)
target_sources(rqnbm_core PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/fingerprint.cpp)

check_cxx_source_compiles("
  #if !defined(__x86_64__) && !defined(_M_X64) || defined(_M_ARM64EC)
  #error
  #endif
  int main() {}" is_x86_64)

set_property(SOURCE linalg/simd_kernels.cpp PROPERTY SKIP_PRECOMPILE_HEADERS ON)
if(RQNBM_PLAIN_CXX)
  set_property(SOURCE linalg/simd_kernels.cpp PROPERTY COMPILE_DEFINITIONS RQNBM_PLAIN_CXX)
  if(is_x86_64 AND NOT MSVC)
    set_source_files_properties(qp/aggregation.cpp PROPERTIES COMPILE_OPTIONS -mlong-double-64
                                SKIP_PRECOMPILE_HEADERS ON)
  endif()
endif()

# The kernels are compiled again for each wider instruction set; one is chosen at run time.
function(add_kernels name)
  add_library(kernels_${name} OBJECT linalg/simd_kernels.cpp)
  target_include_directories(kernels_${name} PRIVATE .)
  target_compile_definitions(kernels_${name} PRIVATE RQNBM_KERNELS=${name}_kernels)
  target_compile_options(kernels_${name} PRIVATE ${ARGN})
  target_sources(rqnbm_core PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()
set(can_be_wide ${is_x86_64})
if(is_x86_64 AND MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC spills wide registers as if the stack were aligned for them, which on Windows it is not.
  set(unaligned -Wa,-muse-unaligned-vector-move)
  check_cxx_compiler_flag(${unaligned} has_unaligned_moves)
  set(can_be_wide ${has_unaligned_moves})
endif()
if(can_be_wide)
  if(MSVC)
    add_kernels(avx2 /arch:AVX2)
    add_kernels(avx512 /arch:AVX512)
  else()
    add_kernels(avx2 -mavx2 -mfma ${unaligned})
    add_kernels(avx512 -mavx512f -mfma ${unaligned})
  endif()
  target_compile_definitions(rqnbm_core PRIVATE RQNBM_X86_KERNELS)
endif()
