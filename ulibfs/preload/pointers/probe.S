// See probe.h. After a fault anywhere before mssdfs_probe_failed, the handler goes on from there.
	.macro	label name
	.globl	\name
	.hidden	\name
	.type	\name, @function
\name:
	.endm

	.text
	.p2align 5
	.cfi_startproc
	label	mssdfs_can_read
	movzbl	(%rdi), %eax
	movzbl	(%rsi), %eax
	mov	$1, %eax
	ret

	label	mssdfs_can_write
	orb	$0, (%rdi)
	orb	$0, (%rsi)
	mov	$1, %eax
	ret

	label	mssdfs_probe_failed
	xor	%eax, %eax
	ret
	.cfi_endproc

	.section .note.GNU-stack, "", @progbits
