// Mark descriptors: one word that says where an object's pointers are. Clients build them too, so
// the encoding is part of the binary interface.
#pragma once

#include "boehm/abi.h"
#include "collector/client.h"

namespace msgc::boehm {

using Descriptor = Word;

// The low two bits. The rest of the word is then:
enum Tag : Word {
  kLength,     // the number of bytes, from the start, that may hold pointers
  kBitmap,     // a bit for each word, with the first word's at the top
  kProcedure,  // an index of a mark procedure, and above that an argument for it
  kPerObject,  // the offset in the object of its descriptor; if negative, see descriptors.cpp
};
inline constexpr unsigned kTagBits = 2;
inline constexpr Word kTagMask = (1U << kTagBits) - 1;
inline constexpr unsigned kProcedureBits = 6;
inline constexpr long kIndirectBias = 16;

// Clients only pass the two middle arguments on to GC_mark_and_push.
using MarkProcedure = void* (*)(Word* object, void* stack, void* stack_limit, Word argument);

constexpr Descriptor procedure_descriptor(unsigned index, Word argument) {
  return (argument << kProcedureBits | index) << kTagBits | kProcedure;
}

// These fail, naming `function`, if there are too many procedures.
unsigned new_procedure(MarkProcedure procedure, const char* function);
void set_procedure(unsigned index, MarkProcedure procedure, const char* function);

// Describes a short length or a bitmap, which any marker can then follow. Needs no lock, and no
// TLS.
trace::Fields fields_of(Range bytes, Descriptor descriptor);

// Marks what `bytes` point to. Call it while there is a current tracer.
void trace_by(Range bytes, Descriptor descriptor);

}  // namespace msgc::boehm
