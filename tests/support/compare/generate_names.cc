// The generator's paths, and its calls on names and attributes.
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <algorithm>
#include <climits>
#include <cstdio>

#include "tests/support/compare/generator.h"

namespace mssdfs {
inline namespace test {
namespace {

// Beyond this many names, the generator removes more than it makes.
constexpr size_t kCrowded = 60;
constexpr int kUnknownFlag = 1 << 20;

}  // namespace

// Few names, so that they collide. The long ones fill whole lines of a directory, or just spill.
std::string Generator::ChooseName() {
  if (!random_.OneIn(8)) return random_.Pick({"a", "b", "c", "d", "e", "..x", "\xc3\xa9 \xff"});
  return std::string(random_.OneIn(2) ? random_.Between(40, 130) : random_.Between(254, 256), 'n');
}

std::string Generator::ChoosePath(char type) {
  const char wanted = type == 'n' ? 'd' : type;
  auto known = random_.PickFrom(known_paths_);
  for (int tries = random_.OneIn(8) ? 0 : 20; wanted != 0 && known.second != wanted && tries > 0;
       --tries) {
    known = random_.PickFrom(known_paths_);
  }
  if (type != 'n') return Disguise(known.first);
  const bool deep = std::count(known.first.begin(), known.first.end(), '/') > 3;
  return Disguise(deep || known.first == "." ? ChooseName() : known.first + "/" + ChooseName());
}

std::string Generator::Disguise(std::string path) {
  if (random_.OneIn(12)) path = random_.Pick({"/", "./", "../", "//", "/../"}) + path;
  if (random_.OneIn(10)) path += random_.Pick({"/", "/", "/", "//", "/.", "/..", "/../a", "/./"});
  if (random_.OneIn(80)) return random_.Pick({"", "/", ".", ".."});
  if (random_.OneIn(150) && path.size() < PATH_MAX - 1) {
    path.insert(0, PATH_MAX - random_.Below(2) - path.size(), '/');
  }
  return path;
}

std::string Generator::ChooseTarget() {
  if (random_.OneIn(3)) return Disguise(ChooseName());
  return random_.Pick({"/", "/", "/", "../", ""}) + ChoosePath(random_.Pick<char>({0, 'd', 'n'}));
}

// None is sticky and writable by all, where links obey the host's fs.protected_symlinks. None is
// setgid without group execution, which kernels treat differently.
mode_t Generator::ChooseMode() {
  if (!random_.OneIn(3)) return random_.Pick({0777, 0777, 0775, 0755});
  return random_.Pick({01770, 01775, 02777, 02775, 03770, 04755, 06777, 0700, 0750, 0666, 0644,
                       0600, 0555, 0444, 0333, 0070, 0});
}

Call Generator::AimAt(char type, Op op, Op op_at) {
  if (op != op_at && random_.OneIn(2)) return {.op = op, .path = ChoosePath(type)};
  if (random_.OneIn(2)) return {.op = op_at, .path = ChoosePath(type)};
  const std::string path = random_.OneIn(6) ? random_.Pick({".", "..", "", "../a"}) : ChooseName();
  return {.op = op_at, .slot = ChooseSlot('d'), .path = Disguise(path)};
}

void Generator::AimOtherPath(Call& call, char type, bool from_descriptor) {
  if (from_descriptor && random_.OneIn(3)) {
    call.other_slot = ChooseSlot('d');
    call.other_path = Disguise(ChooseName());
  } else {
    call.other_path = random_.OneIn(15) ? call.path + "/" + ChooseName() : ChoosePath(type);
  }
}

void Generator::QueueNameCall() {
  uint64_t choice = random_.Below(100);
  if (choice < 36 && known_paths_.size() > kCrowded && !random_.OneIn(3)) choice += 36;
  Call call = {.op = Op::kList};
  if (choice < 16) {
    call = AimAt('n', Op::kMkdir, Op::kMkdirat);
    call.mode = ChooseMode();
  } else if (choice < 26) {
    if (random_.OneIn(60)) return QueueLinkChain();
    call = AimAt('n', Op::kSymlink, Op::kSymlinkat);
    call.other_path = ChooseTarget();
  } else if (choice < 36) {
    call = AimAt(random_.Pick<char>({'f', 'f', 'l', 0}), Op::kLink, Op::kLinkat);
    if (call.op == Op::kLinkat) call.flags = random_.Pick({0, AT_SYMLINK_FOLLOW});
    // Only root may link by descriptor on every kernel.
    if (user_ == 0 && random_.OneIn(4)) {
      call = {.op = Op::kLinkat, .slot = ChooseSlot('f'), .flags = AT_EMPTY_PATH};
    }
    if (call.op == Op::kLinkat && random_.OneIn(40)) call.flags = kUnknownFlag;
    AimOtherPath(call, 'n', call.op == Op::kLinkat);
  } else if (choice < 52) {
    call = AimAt(random_.Pick<char>({'f', 'l', 0}), Op::kUnlink, Op::kUnlinkat);
    if (call.op == Op::kUnlinkat && random_.OneIn(40)) call.flags = kUnknownFlag;
  } else if (choice < 62) {
    call = AimAt('d', Op::kRmdir, Op::kUnlinkat);
    if (call.op == Op::kUnlinkat) call.flags = AT_REMOVEDIR;
  } else if (choice < 88) {
    const char type = random_.Pick<char>({'f', 'd', 0});
    call = AimAt(type, Op::kRename, random_.Pick({Op::kRenameat, Op::kRenameat2, Op::kRenameat2}));
    if (call.op == Op::kRenameat2) {
      call.flags = random_.Pick({0, RENAME_NOREPLACE, RENAME_EXCHANGE, RENAME_EXCHANGE});
      if (random_.OneIn(20)) call.flags = random_.Pick({RENAME_NOREPLACE | RENAME_EXCHANGE, 64});
    }
    AimOtherPath(call, random_.Pick<char>({'n', type, 0}), call.op != Op::kRename);
  } else if (choice < 93) {
    call = AimAt('l', Op::kReadlink, Op::kReadlinkat);
    call.length = random_.Pick({0, 3, 64, 64, PATH_MAX, PATH_MAX});
  } else if (choice < 97) {
    call.path = ChoosePath('d');
  } else {
    call = {.op = Op::kListFd, .slot = ChooseSlot('d')};
  }
  Queue(call);
}

void Generator::QueueMakeNode() {
  const bool fifo = random_.OneIn(3);
  Call call = fifo ? AimAt('n', Op::kMkfifo, Op::kMkfifoat) : AimAt('n', Op::kMknod, Op::kMknodat);
  call.mode = ChooseMode();
  if (!fifo) {
    call.mode |= random_.Pick({0, S_IFREG, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK, S_IFDIR, S_IFLNK});
    call.offset = makedev(60, 70000);  // Linux gives this major number to no driver
  }
  Queue(call);
}

// Linux follows 40 links in one path, and no more.
void Generator::QueueLinkChain() {
  const auto name = [](int number) { return "chain" + std::to_string(number); };
  for (int i = 1; i <= 41; ++i) {
    Queue({.op = Op::kSymlink, .path = name(i), .other_path = i == 1 ? "." : name(i - 1)});
  }
  for (const std::string& path : {name(40), name(41), name(20) + "/" + name(20),
                                  name(20) + "/" + name(21), name(41) + "/a"}) {
    Queue({.op = Op::kStat, .path = path});
  }
  for (int i = 1; i <= 41; ++i) Queue({.op = Op::kUnlink, .path = name(i)});
}

void Generator::QueueAttributeCall() {
  const uint64_t choice = random_.Below(100);
  const auto by_descriptor = [&](Op op) {
    return Call{.op = op, .slot = ChooseSlot(random_.Pick({'f', 'f', 'd', 'l'}))};
  };
  const int at_flags = random_.Pick({0, 0, AT_SYMLINK_NOFOLLOW, AT_EMPTY_PATH});
  Call call = {.op = Op::kUmask, .mode = random_.Pick<uint32_t>({0, 0, 002, 022, 027})};
  if (choice < 30) {
    call =
        AimAt(0, random_.Pick({Op::kStat, Op::kLstat}), random_.Pick({Op::kFstatat, Op::kStatx}));
    if (call.op == Op::kFstatat || call.op == Op::kStatx) call.flags = at_flags;
    if (call.op == Op::kStatx) call.mode = STATX_BASIC_STATS;
    if (random_.OneIn(4)) call = by_descriptor(Op::kFstat);
  } else if (choice < 36) {
    call = {.op = random_.Pick({Op::kStatfs, Op::kStatvfs}), .path = ChoosePath(0)};
    if (random_.OneIn(2)) call = by_descriptor(random_.Pick({Op::kFstatfs, Op::kFstatvfs}));
  } else if (choice < 48) {
    call = AimAt(0, Op::kAccess, Op::kFaccessat);
    if (call.op == Op::kFaccessat) call.flags = at_flags | random_.Pick({0, AT_EACCESS});
    call.mode = random_.Below(9);
  } else if (choice < 68) {
    call = random_.OneIn(4) ? by_descriptor(Op::kFchmod) : AimAt(0, Op::kChmod, Op::kFchmodat);
    call.mode = ChooseMode();
  } else if (choice < 82) {
    call = AimAt(0, random_.Pick({Op::kChown, Op::kLchown}), Op::kFchownat);
    if (call.op == Op::kFchownat) call.flags = at_flags;
    if (random_.OneIn(4)) call = by_descriptor(Op::kFchown);
    // An ordinary user's namespace has no numbers but its own.
    const bool root = own_user_ == 0;
    call.offset = random_.Pick<int64_t>({-1, user_, root ? random_.PickFrom(kUsers) : own_user_});
    call.length = random_.Pick<int64_t>(
        {-1, root ? kTeam : own_group_, root ? random_.PickFrom(kUsers) : own_group_});
  } else if (choice < 97) {
    call = AimAt(0, Op::kUtimensat, Op::kUtimensat);
    call.flags = at_flags & ~AT_EMPTY_PATH;
    if (random_.OneIn(3)) call = by_descriptor(Op::kFutimens);
    const auto time = [&] {
      const int64_t special =
          random_.Pick<int64_t>({UTIME_NOW, UTIME_NOW, UTIME_OMIT, UTIME_OMIT, -1});
      return random_.OneIn(3) ? special
                              : static_cast<int64_t>(random_.Between(1, kExplicitTimesEnd - 1));
    };
    call.offset = random_.OneIn(8) ? 0 : time();
    call.length = time();
  }
  Queue(call);
}

}  // namespace test
}  // namespace mssdfs
