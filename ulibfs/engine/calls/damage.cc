// Naming damage, and looking for it.
#include "ulibfs/base/cancellation.h"
#include "ulibfs/base/failure.h"
#include "ulibfs/check/scrub/scrub.h"
#include "ulibfs/engine/engine.h"
#include "ulibfs/names/path_search.h"

namespace mssdfs {

Error Engine::Explain(Error error) {
  if (!IsDamagedData(error)) return error;
  // The search may overwrite it.
  const DamagedPlace place = std::exchange(last_damage, {});
  if (place.inode == InodeNumber::kNone) return error;
  const Result<std::string> path =
      SearchForPath(storage_, identity_.effective(), place.inode, open_files_.FoundIn(place.inode));
  const Result<InodeHot> hot = files_.PeekHot(place.inode);
  const Result<uint64_t> sound =
      hot.ok() && place.offset < hot->partition.bytes()
          ? storage_.memory().FindPoison(hot->partition.start() + place.offset, 1)
          : 1;
  return ErrorOf(EIO, "the data of {} at offset {} is damaged: {}",
                 path.ok() ? *path : fmt::format("inode {}", Raw(place.inode)), place.offset,
                 sound.ok() && *sound == 0 ? "the device has lost it" : "its checksum is wrong");
}

Result<uint64_t> Engine::Do(const request::Scrub& request) {
  if (request.step == nullptr || request.damage.data == nullptr) return kNullBuffer;
  if (!storage_.layout().has_groups)
    return Error{EOPNOTSUPP, "a volume of format 1 has no checksums: run `mssdfs upgrade` first"};
  const NoCancellation no_cancellation;
  Scrub scrub{storage_, files_, write_back_.evictor(), sealer_, !CheckWritable().ok()};
  // Checksums that are made anew take memory.
  write_back_.Throttle(kPageBytes);
  TRY(TakeStep(scrub, request.from));
  const std::span<const std::byte> damage = std::as_bytes(std::span(scrub.damage));
  if (damage.size() > request.damage.size) return Error{ERANGE};
  std::ranges::copy(damage, static_cast<std::byte*>(request.damage.data));
  *request.step = scrub.step;
  return damage.size();
}

}  // namespace mssdfs
