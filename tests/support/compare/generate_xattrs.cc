// The generator's calls on extended attributes.
#include <linux/limits.h>
#include <sys/xattr.h>

#include "tests/support/acls.h"
#include "tests/support/compare/generator.h"

namespace mssdfs {
inline namespace test {

// The names and values are few and short, since ext4 keeps all of a file's in one block.
void Generator::QueueXattrCalls() {
  const int variant = random_.Below(3);
  const char type = random_.Pick<char>({'f', 'f', 'd', 'l', 0});
  const Call target = variant == 2 ? Call{.op = Op::kFsetxattr, .slot = ChooseSlot(type)}
                                   : Call{.op = Op::kSetxattr, .path = ChoosePath(type)};
  for (uint64_t count = random_.Between(1, 8); count > 0; --count) {
    Call call = target;
    const Op plain = random_.Pick({Op::kSetxattr, Op::kSetxattr, Op::kSetxattr, Op::kGetxattr,
                                   Op::kGetxattr, Op::kListxattr, Op::kRemovexattr});
    call.op = static_cast<Op>(static_cast<int>(plain) + variant);
    call.other_path = random_.Pick({"user.a", "user.a", "user.ab", "user.b"});
    if (random_.OneIn(4)) call.other_path = random_.Pick({"trusted.a", "security.a", "a", "user."});
    if (random_.OneIn(20)) call.other_path = "user." + std::string(XATTR_NAME_MAX - 5, 'n');
    call.length = random_.Pick<int64_t>({0, 1, 105, 106, 107, 300, 300});
    if (plain == Op::kSetxattr)
      call.flags = random_.Pick<int>({0, 0, 0, XATTR_CREATE, XATTR_REPLACE});
    if (random_.OneIn(3)) {
      call.other_path = random_.Pick({kAccessAcl, kAccessAcl, kDefaultAcl});
      // A user namespace could not name them.
      if (plain == Op::kSetxattr) call.offset = several_users_ ? 1 : 0;
    }
    Queue(call);
  }
  if (!random_.OneIn(10)) return;
  // On a path that exists, since kernels differ in whether they look at it or at these first.
  Call bad = {.op = random_.Pick({Op::kSetxattr, Op::kGetxattr, Op::kRemovexattr}), .path = "/"};
  bad.other_path = random_.Pick<std::string>({"", std::string(XATTR_NAME_MAX + 1, 'n'), "user.a"});
  bad.flags = random_.Pick({0, 0, 4});
  bad.length = XATTR_SIZE_MAX + 1;
  Queue(bad);
}

}  // namespace test
}  // namespace mssdfs
