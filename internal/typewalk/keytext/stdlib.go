package keytext

import (
	"math/big"
	"net/netip"
	"reflect"
	"strconv"
	"time"
	"unsafe"
)

// stdlibEncoder returns the encoder of a standard struct whose fields are not its value, or nil.
// Types defined on one, as in "type Date time.Time", count too.
func stdlibEncoder(t reflect.Type) encoder {
	for standard, encode := range stdlibEncoders {
		if t.Kind() == reflect.Struct && t.ConvertibleTo(standard) {
			return encode
		}
	}
	return nil
}

// stdlibEncoders is never written. None of its types converts to another.
var stdlibEncoders = map[reflect.Type]encoder{
	reflect.TypeFor[time.Time]():      encodeTime,
	reflect.TypeFor[time.Location]():  encodeLocation,
	reflect.TypeFor[big.Int]():        encodeBigInt,
	reflect.TypeFor[big.Rat]():        encodeBigRat,
	reflect.TypeFor[big.Float]():      encodeBigFloat,
	reflect.TypeFor[netip.Addr]():     encodeAddr,
	reflect.TypeFor[netip.AddrPort](): encodeAddrPort,
	reflect.TypeFor[netip.Prefix]():   encodePrefix,
}

func encodeTime(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
	// Years far beyond this overflow an int on 32-bit machines.
	const calendarSeconds = 1 << 40

	t := *(*time.Time)(p)
	if s := t.Unix(); -calendarSeconds < s && s < calendarSeconds {
		dst = t.AppendFormat(dst, "2006-01-02T150405.999999999")
	} else {
		dst = append(strconv.AppendInt(dst, s, 10), 's')
		dst = strconv.AppendInt(dst, int64(t.Nanosecond()), 10)
	}
	_, offset := t.Zone()
	dst = appendOffset(dst, offset)

	// The name matters, because date arithmetic in two zones of one offset can differ.
	switch name := zoneName(t.Location()); name {
	case "", "UTC", "Local":
		return dst, nil
	default:
		return appendString(append(dst, '@'), name, b)
	}
}

// zoneName hides the name that time.Local takes from the TZ variable.
func zoneName(loc *time.Location) string {
	if loc == time.Local {
		return "Local"
	}
	return loc.String()
}

func appendOffset(dst []byte, seconds int) []byte {
	if seconds == 0 {
		return append(dst, 'Z')
	}
	sign, n := byte('+'), uint64(seconds)
	if seconds < 0 {
		sign, n = '-', -n
	}
	dst = appendTwoDigits(append(dst, sign), n/3600)
	dst = appendTwoDigits(dst, n/60%60)
	if n%60 != 0 {
		dst = appendTwoDigits(append(dst, '.'), n%60)
	}
	return dst
}

func appendTwoDigits(dst []byte, n uint64) []byte {
	if n < 10 {
		dst = append(dst, '0')
	}
	return strconv.AppendUint(dst, n, 10)
}

// encodeLocation adds the offset of a fixed zone, whose name is arbitrary and often empty.
func encodeLocation(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
	loc := (*time.Location)(p)
	dst, err := appendString(dst, zoneName(loc), b)
	if err != nil || loc == time.Local {
		return dst, err
	}
	epoch := time.Unix(0, 0).In(loc)
	start, end := epoch.ZoneBounds()
	if _, offset := epoch.Zone(); offset != 0 && start.IsZero() && end.IsZero() {
		dst = append(appendOffset(append(dst, '('), offset), ')')
	}
	return dst, nil
}

func encodeBigInt(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
	return appendBigInt(dst, (*big.Int)(p), b)
}

func appendBigInt(dst []byte, n *big.Int, b budget) ([]byte, error) {
	// Decimal conversion takes more than linear time, and so long a number is hashed anyway.
	const maxDecimalBits = 4096

	switch {
	case n.IsInt64():
		return strconv.AppendInt(dst, n.Int64(), 10), nil
	case n.BitLen() <= maxDecimalBits:
		return n.Append(dst, 10), nil
	}
	if err := b.fits(dst, n.BitLen()/4); err != nil {
		return dst, err
	}
	return n.Append(append(dst, 'x'), 16), nil
}

func encodeBigRat(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
	r := (*big.Rat)(p)
	dst, err := appendBigInt(dst, r.Num(), b)
	if err != nil {
		return dst, err
	}
	return appendBigInt(append(dst, '/'), r.Denom(), b)
}

// encodeBigFloat uses the one format that is exact, whatever the precision, and takes linear time.
func encodeBigFloat(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
	f := (*big.Float)(p)
	if err := b.fits(dst, int(f.MinPrec()/4)); err != nil {
		return dst, err
	}
	return f.Append(dst, 'p', 0), nil
}

func encodeAddr(dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	return appendAddr(dst, *(*netip.Addr)(p)), nil
}

func encodeAddrPort(dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	ap := *(*netip.AddrPort)(p)
	dst = AppendPercent(appendAddr(dst, ap.Addr()), ':')
	return strconv.AppendUint(dst, uint64(ap.Port()), 10), nil
}

func encodePrefix(dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	prefix := *(*netip.Prefix)(p)
	dst = append(appendAddr(dst, prefix.Addr()), '/')
	return strconv.AppendInt(dst, int64(prefix.Bits()), 10), nil
}

func appendAddr(dst []byte, addr netip.Addr) []byte {
	var buf [64]byte
	return appendEscaped(dst, View(addr.AppendTo(buf[:0])))
}
