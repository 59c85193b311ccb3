// From the names in symbol tables to names for people.
#pragma once

#include <optional>
#include <string>
#include <string_view>

namespace msgc::cli {

bool is_mangled(const char* symbol);

// C++ and Rust names as the source has them; any other as it is. The result is printable().
std::string demangle(const char* symbol);

// Either of Rust's two manglings, without hashes. Nothing if the symbol is in neither.
std::optional<std::string> demangle_rust(std::string_view symbol);

// Spells std::string as the source does, and puts <...> for a long list of template arguments.
std::string shorten(std::string_view name);

}  // namespace msgc::cli
