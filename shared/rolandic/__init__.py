"""Motor-imagery decoding and brain state, the same offline and online."""
