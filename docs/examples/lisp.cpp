// A small Lisp that never frees anything. It reads a program from standard input.
// docs/tutorial.md walks through it.
#include <cctype>
#include <cerrno>
#include <cstdio>
#include <iostream>
#include <map>
#include <msgc.hpp>
#include <string>
#include <vector>

namespace {

enum class Type { number, symbol, pair, closure, primitive, file };

// The empty list, which is also false, is a null Value*.
struct Value {
  Type type;
};

template <typename T>
T* as(Value* value) {
  if (value == nullptr || value->type != T::kType) {
    throw std::runtime_error(std::string("expected a ") + T::kName);
  }
  return static_cast<T*>(value);
}

template <typename T, typename... Fields>
T* create(Fields... fields) {
  return msgc::make<T>(Value{T::kType}, fields...);
}

struct Number : Value {
  static constexpr Type kType = Type::number;
  static constexpr const char* kName = "number";
  long value;
};

}  // namespace

template <>
struct msgc::is_pointer_free<Number> : std::true_type {};

namespace {

struct Pair : Value {
  static constexpr Type kType = Type::pair;
  static constexpr const char* kName = "pair";
  Value* head;
  Value* tail;
};

struct Symbol : Value {
  static constexpr Type kType = Type::symbol;
  static constexpr const char* kName = "symbol";
  std::string name;
  ~Symbol();
};

std::map<std::string, msgc::weak<Symbol>> symbols;

Symbol* intern(const std::string& name) {
  if (Symbol* known = symbols[name].get()) return known;
  // make may run ~Symbol, which changes the table, so no iterator is kept across it.
  auto* symbol = create<Symbol>(name);
  symbols[name] = symbol;
  return symbol;
}

Symbol::~Symbol() {
  const auto entry = symbols.find(name);  // by now it may be a newer symbol's
  if (entry != symbols.end() && entry->second.expired()) symbols.erase(entry);
}

struct File : Value {
  static constexpr Type kType = Type::file;
  static constexpr const char* kName = "file";
  std::FILE* stream;
  ~File() { std::fclose(stream); }
};

File* open_file(const std::string& path) {
  std::FILE* stream = std::fopen(path.c_str(), "r");
  if (stream == nullptr && errno == EMFILE) {
    msgc_collect();  // closes the files that nothing refers to
    stream = std::fopen(path.c_str(), "r");
  }
  if (stream == nullptr) throw std::runtime_error("cannot open " + path);
  return create<File>(stream);
}

struct Binding {
  Symbol* name;
  Value* value;
  Binding* outer;
};

struct Closure : Value {
  static constexpr Type kType = Type::closure;
  static constexpr const char* kName = "function";
  Value* parameters;
  Value* body;
  Binding* scope;
};

using Arguments = std::vector<Value*, msgc::allocator<Value*>>;

struct Primitive : Value {
  static constexpr Type kType = Type::primitive;
  size_t arity;
  Value* (*call)(const Arguments&);
};

Binding* globals = nullptr;
Value* head(Value* list) { return as<Pair>(list)->head; }
Value* tail(Value* list) { return as<Pair>(list)->tail; }
long number(Value* value) { return as<Number>(value)->value; }

Value* parse(std::istream& in);

Value* parse_rest_of_list(std::istream& in) {
  if ((in >> std::ws).peek() != ')') {
    Value* first = parse(in);
    return create<Pair>(first, parse_rest_of_list(in));
  }
  in.get();
  return nullptr;
}

Value* parse(std::istream& in) {
  const int first = (in >> std::ws).get();
  if (first == EOF || first == ')') throw std::runtime_error("unbalanced parentheses");
  if (first == '(') return parse_rest_of_list(in);
  std::string word(1, static_cast<char>(first));
  while (std::isgraph(in.peek()) != 0 && in.peek() != '(' && in.peek() != ')') {
    word += static_cast<char>(in.get());
  }
  if (std::isdigit(first) != 0) return create<Number>(std::stol(word));
  return intern(word);
}

std::string show(Value* value) {
  if (value == nullptr) return "()";
  if (value->type == Type::number) return std::to_string(number(value));
  if (value->type == Type::symbol) return as<Symbol>(value)->name;
  if (value->type != Type::pair) return "#object";
  return "(" + show(head(value)) + " . " + show(tail(value)) + ")";
}

Value* look_up(Symbol* name, Binding* scope) {
  for (Binding* binding : {scope, globals}) {
    for (; binding != nullptr; binding = binding->outer) {
      if (binding->name == name) return binding->value;
    }
  }
  throw std::runtime_error("unbound name " + name->name);
}

Value* evaluate(Value* form, Binding* scope) {
  static Value* const kQuote = intern("quote");
  static Value* const kIf = intern("if");
  static Value* const kDefine = intern("define");
  static Value* const kLambda = intern("lambda");
  for (;;) {  // a tail call goes round again
    if (form == nullptr || form->type == Type::number) return form;
    if (form->type == Type::symbol) return look_up(as<Symbol>(form), scope);
    Value* rest = tail(form);
    if (head(form) == kQuote) return head(rest);
    if (head(form) == kLambda) return create<Closure>(head(rest), tail(rest), scope);
    if (head(form) == kIf) {
      form = head(evaluate(head(rest), scope) != nullptr ? tail(rest) : tail(tail(rest)));
      continue;
    }
    if (head(form) == kDefine) {
      Value* value = evaluate(head(tail(rest)), scope);
      globals = msgc::make<Binding>(as<Symbol>(head(rest)), value, globals);
      return value;
    }

    Value* function = evaluate(head(form), scope);
    Arguments arguments;
    for (; rest != nullptr; rest = tail(rest)) arguments.push_back(evaluate(head(rest), scope));
    if (function != nullptr && function->type == Type::primitive) {
      const auto* primitive = static_cast<Primitive*>(function);
      if (arguments.size() != primitive->arity) throw std::runtime_error("wrong argument count");
      return primitive->call(arguments);
    }
    const Closure* closure = as<Closure>(function);
    scope = closure->scope;
    Value* names = closure->parameters;
    for (Value* argument : arguments) {
      scope = msgc::make<Binding>(as<Symbol>(head(names)), argument, scope);
      names = tail(names);
    }
    for (rest = closure->body; tail(rest) != nullptr; rest = tail(rest))
      evaluate(head(rest), scope);
    form = head(rest);
  }
}

void define(const char* name, size_t arity, Value* (*call)(const Arguments&)) {
  Value* primitive = create<Primitive>(arity, call);
  globals = msgc::make<Binding>(intern(name), primitive, globals);
}

void define_primitives() {
  using In = const Arguments&;
  define("+", 2, [](In in) -> Value* { return create<Number>(number(in[0]) + number(in[1])); });
  define("-", 2, [](In in) -> Value* { return create<Number>(number(in[0]) - number(in[1])); });
  define("<", 2, [](In in) { return number(in[0]) < number(in[1]) ? in[0] : nullptr; });
  define("same", 2, [](In in) { return in[0] == in[1] ? in[0] : nullptr; });
  define("cons", 2, [](In in) -> Value* { return create<Pair>(in[0], in[1]); });
  define("head", 1, [](In in) { return head(in[0]); });
  define("tail", 1, [](In in) { return tail(in[0]); });
  define("symbol", 1, [](In in) -> Value* { return intern("s" + show(in[0])); });
  define("symbol-count", 0, [](In) -> Value* { return create<Number>(long(symbols.size())); });
  define("open", 1, [](In in) -> Value* { return open_file(show(in[0])); });
  define("read-byte", 1,
         [](In in) -> Value* { return create<Number>(long{std::fgetc(as<File>(in[0])->stream)}); });
  define("print", 1, [](In in) {
    std::cout << show(in[0]) << '\n';
    return in[0];
  });
}

}  // namespace

int main() {
  try {
    define_primitives();
    while ((std::cin >> std::ws).peek() != EOF) evaluate(parse(std::cin), nullptr);
  } catch (const std::exception& error) {
    std::cerr << "error: " << error.what() << '\n';
    return 1;
  }
}
