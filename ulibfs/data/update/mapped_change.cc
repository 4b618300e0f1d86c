#include "ulibfs/data/update/mapped_change.h"

#include <algorithm>
#include <cstring>
#include <vector>

#include "ulibfs/base/threads/racy_copy.h"
#include "ulibfs/data/regions/regions.h"
#include "ulibfs/data/update/update.h"

namespace mssdfs {
namespace {

Status ZeroDirect(const File& file, Interval bytes) {
  if (bytes.empty()) return {};
  return file.memory().ZeroBacked(file.address(bytes.begin), bytes.size(), Site::kGapFlush);
}

// A page that the file still has as it was keeps the stores that are in it.
Status Reload(const File& file, const Region& region, const Shadow& shadow, Interval bytes) {
  const InodeHot hot = file.hot();
  if (bytes.end > hot.size()) shadow.Mirror(bytes.Within({hot.size(), bytes.end}), nullptr);
  std::vector<std::byte> buffer(kBlockBytes);
  const Interval pages = bytes.Within({0, hot.size()}).Outer(kPageBytes);
  for (uint64_t first = pages.begin; first < pages.end; first += buffer.size()) {
    const Interval batch = pages.Within({first, first + buffer.size()});
    TRY(file.Read(batch, buffer.data()));
    for (uint64_t at = batch.begin; at < batch.end; at += kPageBytes) {
      const std::byte* const page = &buffer[at - first];
      if (region.writable && (!shadow.KnowsStored(at) || shadow.IsStored(at, page))) continue;
      const Interval part = bytes.Within({at, at + kPageBytes});
      std::memcpy(shadow.At(part.begin), page + (part.begin - at), part.size());
      if (region.writable) shadow.NoteStored(at, page);
    }
  }
  return {};
}

}  // namespace

Status BeginMappedChange(const File& file, Interval bytes, uint64_t least_size) {
  const uint64_t size = file.hot().size();
  // As on Linux, what was stored past the end in the last page does not become part of the file.
  const Interval tail = least_size > size ? Interval{size, AlignUp(size, kPageBytes)} : Interval{};
  TRY(file.regions().ForEach(file, tail, [&](Region& region, Interval part) -> Status {
    if (!region.writable) return {};
    if (region.direct()) return ZeroDirect(file, part);
    const Shadow shadow = TRY(file.regions().ShadowOf(region));
    if (shadow.exists()) std::memset(shadow.At(part.begin), 0, part.size());
    return {};
  }));
  // Attaching may fail, so it comes before anything has changed.
  TRY(file.regions().ForEach(file, bytes, [&](Region& region, Interval /*part*/) -> Status {
    if (!region.direct()) TRY(file.regions().ShadowOf(region));
    return {};
  }));
  return file.regions().ForEach(file, bytes, [](Region& region, Interval part) {
    region.changing = part;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    return Status();
  });
}

Status EndMappedChange(const File& file, Interval bytes, Effect effect, const std::byte* data) {
  uint64_t writable_end = 0;
  TRY(file.regions().ForEach(file, kWholeFile, [&](Region& region, Interval /*whole*/) -> Status {
    const Interval part = region.changing.Within(bytes);
    if (region.direct()) {
      if (region.writable && region.bytes.begin < file.hot().size())
        writable_end = std::max(writable_end, region.bytes.end);
      const uint64_t end = region.writable ? file.hot().size() : file.hot().data_end;
      TRY(ZeroDirect(file, region.changing.Within({end, kMaxFileBytes})));
    } else if (!part.empty()) {
      const Shadow shadow = TRY(file.regions().ShadowOf(region));
      if (shadow.exists() && effect == Effect::kReplaces) {
        TRY(Reload(file, region, shadow, part));
      } else if (shadow.exists()) {
        shadow.Mirror(part,
                      effect == Effect::kWrites ? data + (part.begin - bytes.begin) : nullptr);
      }
    }
    std::atomic_signal_fence(std::memory_order_seq_cst);
    region.changing = {};
    return {};
  }));
  return ExtendData(file, std::min(writable_end, file.hot().size()));
}

Status ReadUnderMappings(const File& file, Interval bytes, std::byte* to, Caching caching) {
  for (Interval rest = bytes; !rest.empty();) {
    const Region* const region = file.regions().Find(file, rest, Regions::Kind::kWritableShadow);
    const Interval part =
        region != nullptr ? region->bytes.Within(rest) : Interval{rest.end, rest.end};
    const Shadow shadow = region != nullptr ? TRY(file.regions().ShadowOf(*region)) : Shadow();
    TRY(file.Read({rest.begin, shadow.exists() ? part.begin : part.end},
                  to + (rest.begin - bytes.begin), caching));
    if (shadow.exists())
      CopyRacily(to + (part.begin - bytes.begin), shadow.At(part.begin), part.size());
    rest.begin = part.end;
  }
  return {};
}

}  // namespace mssdfs
