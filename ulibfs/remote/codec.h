// How any request of requests.def becomes a Command, and back. The fields' types decide:
//
//   const char*          one of the slot's two texts
//   InBuffer, const T*   the input; a request has at most one
//   T*, OutBuffer        the outputs, one after another; a buffer comes last
//   anything else        its bytes, in Command::arguments
//
// A pointer that was null for the client is null for the service, so both report the same errors.
#ifndef ULIBFS_REMOTE_CODEC_H_
#define ULIBFS_REMOTE_CODEC_H_

#include <cstring>
#include <type_traits>

#include "ulibfs/remote/protocol.h"

namespace mssdfs::remote {

// Calls visit(field) for each of the request's fields, in order.
template <typename Request, typename Visit>
void ForEachField(Request& request, Visit&& visit) {
  const auto each = [&](auto&... fields) { (visit(fields), ...); };
  if constexpr (Request::kFields == 1) {
    auto& [a] = request;
    each(a);
  } else if constexpr (Request::kFields == 2) {
    auto& [a, b] = request;
    each(a, b);
  } else if constexpr (Request::kFields == 3) {
    auto& [a, b, c] = request;
    each(a, b, c);
  } else if constexpr (Request::kFields == 4) {
    auto& [a, b, c, d] = request;
    each(a, b, c, d);
  } else if constexpr (Request::kFields != 0) {
    auto& [a, b, c, d, e] = request;
    each(a, b, c, d, e);
  }
}

// The room that an output of fixed size takes.
template <typename T>
inline constexpr uint32_t kRoomFor = (sizeof(T) + 7) / 8 * 8;

// A Command, with its texts and data still in the caller's memory.
class Encoded {
 public:
  template <typename Request>
  explicit Encoded(const Request& request) {
    command.op = Request::kOp;
    ForEachField(request, [&](const auto& field) { this->Put(field); });
  }

  // Gives the caller's pointers the `bytes` that the service has stored at `from`.
  void CopyOutputs(const std::byte* from, uint32_t bytes) const {
    for (const Output& output : std::span(outputs_).first(output_count_)) {
      if (output.to != nullptr && output.at < bytes)
        std::memcpy(output.to, from + output.at, std::min(output.bytes, bytes - output.at));
    }
  }

  Command command{};
  std::array<const char*, 2> texts{};
  const void* input = nullptr;

 private:
  struct Output {
    void* to;
    uint32_t at;
    uint32_t bytes;
  };

  template <typename T>
  void Put(const T& value) {
    static_assert(std::is_trivially_copyable_v<T>);
    MSSDFS_CHECK(used_ + sizeof(T) <= command.arguments.size());
    std::memcpy(&command.arguments[used_], &value, sizeof(T));
    used_ += sizeof(T);
  }
  void Put(const Position& position) {
    Put(position.has_value());
    Put(position.value_or(0));
  }
  void Put(const Target& target) {
    Put(target.kind);
    Put(target.fd);
    Put(target.id);
    Put(target.path);
    Put(target.flags);
  }
  void Put(const char* text) { texts.at(text_count_++) = text; }
  // Sizes are cut to kBulkBytes.
  void Put(InBuffer buffer) {
    Put(buffer.data != nullptr);
    input = buffer.data;
    command.input_bytes = std::min(buffer.size, kBulkBytes);
  }
  void Put(OutBuffer buffer) {
    const uint32_t bytes = std::min(buffer.size, kBulkBytes - command.output_room);
    Put(buffer.data != nullptr);
    outputs_.at(output_count_++) = {buffer.data, command.output_room, bytes};
    command.output_room += bytes;
  }
  template <typename T>
  void Put(T* pointer) {
    if constexpr (std::is_const_v<T>) {
      Put(InBuffer{pointer, sizeof(T)});
    } else {
      Put(OutBuffer{pointer, sizeof(T)});
      command.output_room += kRoomFor<T> - sizeof(T);
    }
  }

  std::array<Output, 2> outputs_;
  uint32_t output_count_ = 0;
  uint32_t text_count_ = 0;
  uint32_t used_ = 0;
};

// Where the service has put a command's texts and input, and has room for its outputs.
struct Payload {
  std::array<const char*, 2> texts = {};
  const std::byte* input = nullptr;
  std::byte* output = nullptr;
};

// Any bytes at all give a request whose pointers stay within the sizes that the command states, if
// it `fits`. This reads nothing of the payload.
template <typename Request>
class Decoded {
 public:
  Decoded(const Command& command, const Payload& payload) : command_(command), payload_(payload) {
    ForEachField(request, [&](auto& field) { this->Take(field); });
    fits = input_bytes_ == command.input_bytes && fixed_bytes + buffer.size == command.output_room;
  }

  Request request{};
  bool fits = false;
  bool has_input = false;
  uint32_t fixed_bytes = 0;  // of the outputs before the buffer
  OutBuffer buffer{};

 private:
  template <typename T>
  void Take(T& value) {
    static_assert(!std::is_same_v<T, bool>, "not every byte is a bool");
    MSSDFS_CHECK(used_ + sizeof(T) <= command_.arguments.size());
    std::memcpy(static_cast<void*>(&value), &command_.arguments[used_], sizeof(T));
    used_ += sizeof(T);
  }
  bool TakeFlag() { return command_.arguments.at(used_++) != std::byte{0}; }
  void Take(Position& position) {
    const bool given = TakeFlag();
    Take(position.emplace());
    if (!given) position.reset();
  }
  void Take(Target& target) {
    Take(target.kind);
    Take(target.fd);
    Take(target.id);
    Take(target.path);
    Take(target.flags);
  }
  void Take(const char*& text) { text = payload_.texts.at(text_count_++); }
  void Take(InBuffer& in) {
    input_bytes_ = command_.input_bytes;
    has_input = TakeFlag();
    in = {has_input ? payload_.input : nullptr, input_bytes_};
  }
  void Take(OutBuffer& out) {
    buffer = out = {TakeOutput(), std::max(command_.output_room, fixed_bytes) - fixed_bytes};
  }
  template <typename T>
  void Take(T*& pointer) {
    if constexpr (std::is_const_v<T>) {
      has_input = TakeFlag();
      pointer = has_input ? reinterpret_cast<T*>(payload_.input) : nullptr;
      input_bytes_ = sizeof(T);
    } else {
      pointer = reinterpret_cast<T*>(TakeOutput());
      fixed_bytes += kRoomFor<T>;
    }
  }
  std::byte* TakeOutput() {
    return TakeFlag() && payload_.output != nullptr ? payload_.output + fixed_bytes : nullptr;
  }

  const Command& command_;
  const Payload& payload_;
  uint32_t input_bytes_ = 0;
  uint32_t text_count_ = 0;
  uint32_t used_ = 0;
};

}  // namespace mssdfs::remote

#endif  // ULIBFS_REMOTE_CODEC_H_
