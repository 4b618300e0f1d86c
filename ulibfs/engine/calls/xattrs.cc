// Requests on extended attributes.
#include "ulibfs/names/xattrs.h"

#include <linux/limits.h>
#include <sys/xattr.h>

#include "ulibfs/engine/engine.h"
#include "ulibfs/format/xattr.h"

namespace mssdfs {
namespace {

Result<std::string_view> CheckName(const char* name) {
  if (name == nullptr) return Error{EFAULT, "the name is a null pointer"};
  const size_t bytes = strnlen(name, kMaxXattrNameBytes + 1);
  if (bytes == 0 || bytes > kMaxXattrNameBytes) {
    return Error{ERANGE, "an attribute's name has from 1 to 255 bytes"};
  }
  return std::string_view(name, bytes);
}

// A size of 0 asks how much there is.
Result<uint64_t> CopyOut(const std::string& text, OutBuffer out) {
  const auto [buffer, size] = out;
  if (size == 0 || text.empty()) return text.size();
  if (text.size() > XATTR_LIST_MAX && size >= XATTR_LIST_MAX) {
    return Error{E2BIG, "the names take more than 64 KiB"};
  }
  if (text.size() > size) return Error{ERANGE, "the buffer is too small"};
  if (buffer == nullptr) return kNullBuffer;
  return text.copy(static_cast<char*>(buffer), size);
}

}  // namespace

Result<uint64_t> Engine::Do(const request::GetXattr& request) {
  const std::string_view name = TRY(CheckName(request.name));
  const auto read = [&](const Node& node) {
    return GetXattr(storage_, identity_.effective(), node, name);
  };
  return CopyOut(TRY(ReadNode(storage_, TRY(Find(request.file)), read)), request.value);
}

Result<uint64_t> Engine::Do(const request::ListXattrs& request) {
  const auto read = [&](const Node& node) {
    return ListXattrs(storage_, identity_.effective(), node);
  };
  return CopyOut(TRY(ReadNode(storage_, TRY(Find(request.file)), read)), request.names);
}

Status Engine::Do(const request::SetXattr& request) {
  TRY(CheckFlags(request.flags, XATTR_CREATE | XATTR_REPLACE));
  const std::string_view name = TRY(CheckName(request.name));
  const InBuffer& value = request.value;
  if (value.size > kMaxXattrValueBytes) return Error{E2BIG, "a value can have at most 64 KiB"};
  if (value.data == nullptr && value.size != 0) return kNullBuffer;
  const auto set = [&](Transaction& transaction, const Node& node) {
    return SetXattr(storage_, transaction, identity_.effective(), node, name,
                    {static_cast<const char*>(value.data), value.size}, request.flags);
  };
  return reclaimer_.RetryWhenFull([&] { return ChangeNode(request.file, set); });
}

Status Engine::Do(const request::RemoveXattr& request) {
  const std::string_view name = TRY(CheckName(request.name));
  return ChangeNode(request.file, [&](Transaction& transaction, const Node& node) {
    return RemoveXattr(storage_, transaction, identity_.effective(), node, name);
  });
}

}  // namespace mssdfs
