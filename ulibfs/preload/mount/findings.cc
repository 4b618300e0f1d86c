#include "ulibfs/preload/mount/findings.h"

#include <unistd.h>

#include "ulibfs/preload/mount/aside.h"
#include "ulibfs/preload/settings.h"

namespace mssdfs::preload {

void ActOn(const Finding& finding, Moment moment) {
  constexpr int kCannotRun = 126;
  if (finding.kind == Finding::kNone) return;
  const bool unpatchable = finding.kind == Finding::kUnpatchable;
  if (settings.has_mount()) {
    if (unpatchable)
      Complain(settings.name, ": cannot patch ", finding.object, ": ", finding.why,
               "; going through FUSE, which is slower");
    if (moment == Moment::kLater || !Withdraw()) StepAside();
    return;
  }
  if (unpatchable || (finding.kind == Finding::kGo && HostTakesWritesAtPrefix())) {
    Complain(settings.name, ": cannot show the volume to ", finding.object,
             " without FUSE: ", finding.why);
    _exit(kCannotRun);
  }
  Complain(settings.name, ": without FUSE, some calls of ", finding.object,
           " cannot reach the volume: ", finding.why);
  if (finding.kind == Finding::kGo && moment == Moment::kStart) stepped_aside = true;
}

}  // namespace mssdfs::preload
