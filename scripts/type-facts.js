// Describes exported types as facts, one a line, such that an addition only adds lines and a break loses one.
// Only public names appear: a type that is not exported is spelled out where it is used.
//
//   connect is a value                    It is exported at run time
//   Server is WebSocketServer             It is a second name for that export
//   connect takes 1                       It can be called with one argument
//   connect(1): URL                       The first may be a URL. A union that may grow has a line for each member.
//   ListenOptions.host?: string           An optional member
//   ConnectOptions requires nothing       No option is required
//   WebSocketServer.stats(): ServerStats  What it returns
//   WebSocketServer.stats: {}             A function or an unnamed object, whose members have their own lines
//
// A conditional type, such as the result of an RPC call, appears as `computed`, and has type tests instead.
import ts from 'typescript';

const { TypeFlags, SymbolFlags, ModifierFlags, SignatureKind } = ts;

const isHidden = (declaration) =>
  declaration !== undefined &&
  (ts.getCombinedModifierFlags(declaration) & ModifierFlags.NonPublicAccessibilityModifier ||
    (declaration.name !== undefined && ts.isPrivateIdentifier(declaration.name)));

const isReadonly = ({ flags, declarations = [] }) =>
  (flags & SymbolFlags.Accessor) === SymbolFlags.GetAccessor ||
  declarations.some((each) => ts.getCombinedModifierFlags(each) & ModifierFlags.Readonly);

/** Whether the user supplies what is at a path: an argument, an option or a handler. */
const isInput = (path) =>
  /^(\w*(Options|Handlers|Hooks|Observer)|(\(typeof \w+\))?[^(]*\(\d\))(\.[^(]*)?$/.test(path);

const sorted = (names) => [...new Set(names)].sort();

export class TypeFacts {
  lines = new Set();
  #checker;
  #publicNames;
  #isOurFile;
  /** The types that are being spelled out, by their paths, since one may contain itself. */
  #open = new Map();

  /** `publicNames` maps the symbols that any entry point exports to their names. */
  constructor(checker, publicNames, isOurFile) {
    this.#checker = checker;
    this.#publicNames = publicNames;
    this.#isOurFile = isOurFile;
  }

  addValue(name, symbol) {
    this.lines.add(`${name} is a value`);
    const path = symbol.flags & SymbolFlags.Type ? `(typeof ${name})` : name;
    const type = this.#checker.getTypeOfSymbol(symbol);
    if (type.symbol === symbol) this.#addMembers(path, type);
    else this.#addAlternatives(path, path, type);
  }

  addType(name, symbol) {
    this.lines.add(`${name} is a type`);
    const type = this.#checker.getDeclaredTypeOfSymbol(symbol);
    if (symbol.flags & SymbolFlags.TypeAlias) {
      this.#addTypeParameters(name, type.aliasTypeArguments);
      for (const each of this.#spell(name, type)) if (each !== '{}') this.lines.add(`${name}: ${each}`);
    } else {
      this.#addTypeParameters(name, type.typeParameters);
      this.#addMembers(name, type);
    }
  }

  #isForeign(symbol) {
    return symbol?.declarations?.every((each) => !this.#isOurFile(each.getSourceFile())) ?? false;
  }

  /** A line for each member of a union, so that it may grow. */
  #addAlternatives(label, path, type, isOptional = false) {
    const all = this.#alternatives(path, type);
    for (const each of all) {
      if (!isOptional || each !== 'undefined' || all.length === 1) this.lines.add(`${label}: ${each}`);
    }
  }

  #addTypeParameters(path, parameters = []) {
    for (const [index, parameter] of parameters.entries()) {
      const at = `${path}<${index + 1}>`;
      const bound = parameter.getConstraint();
      this.#addAlternatives(`${at} extends`, at, bound ?? this.#checker.getUnknownType());
      if (parameter.getDefault())
        this.lines.add(`${at} defaults to ${this.#text(at, parameter.getDefault())}`);
    }
  }

  #addBases(path, type) {
    const declared = type.target ?? type;
    for (const base of declared.isClassOrInterface() ? declared.getBaseTypes() : []) {
      const name = this.#publicNames.get(base.symbol) ?? (this.#isForeign(base.symbol) && base.symbol.name);
      if (name && name !== '__type') this.lines.add(`${path} extends ${name}`);
      if (!this.#isForeign(base.symbol)) this.#addBases(path, base);
    }
  }

  #addMembers(path, type) {
    const checker = this.#checker;
    this.#addBases(path, type);
    const required = [];
    for (const member of checker.getPropertiesOfType(type)) {
      if (member.flags & SymbolFlags.Prototype || isHidden(member.valueDeclaration)) continue;
      const at = `${path}.${checker.symbolToString(member)}`;
      const isOptional = (member.flags & SymbolFlags.Optional) !== 0;
      const label = `${at}${isOptional ? '?' : ''}${isReadonly(member) ? ' readonly' : ''}`;
      if (!isOptional) required.push(member.name);
      if (this.#isForeign(member)) {
        // Node's options are pinned by name alone, as their types change with @types/node.
        if (isInput(path)) this.lines.add(label);
      } else if (isOptional || isInput(path)) {
        this.#addAlternatives(label, at, checker.getTypeOfSymbol(member), isOptional);
      } else {
        this.lines.add(`${label}: ${this.#text(at, checker.getTypeOfSymbol(member))}`);
      }
    }
    if (isInput(path) && type.getCallSignatures().length === 0) {
      this.lines.add(`${path} requires ${sorted(required).join(', ') || 'nothing'}`);
    }
    for (const { keyType, type: valueType } of checker.getIndexInfosOfType(type)) {
      const at = `${path}[${checker.typeToString(keyType)}]`;
      this.#addAlternatives(at, at, valueType);
    }
    for (const each of checker.getSignaturesOfType(type, SignatureKind.Call)) this.#addSignature(path, each);
    for (const each of checker.getSignaturesOfType(type, SignatureKind.Construct)) {
      if (!isHidden(each.declaration)) this.#addSignature(`${path}.new`, each);
    }
  }

  /** A function may come to take more, but not to return more. For a user's callback it is the other way round. */
  #addSignature(path, signature) {
    const checker = this.#checker;
    const isCallback = isInput(path);
    const addArity = (count) => isCallback || this.lines.add(`${path} takes ${count}`);
    const add = (at, type, mayGrow, isOptional) =>
      mayGrow
        ? this.#addAlternatives(at, at, type, isOptional)
        : this.lines.add(`${at}: ${this.#text(at, type)}`);
    this.#addTypeParameters(path, signature.typeParameters);
    for (const [index, parameter] of signature.parameters.entries()) {
      const isRest = parameter.valueDeclaration.dotDotDotToken !== undefined;
      const isOptional = isRest || checker.isOptionalParameter(parameter.valueDeclaration);
      if (isOptional) addArity(index);
      add(
        `${path}(${isRest ? '...' : ''}${index + 1})`,
        checker.getTypeOfSymbol(parameter),
        !isCallback,
        isOptional,
      );
    }
    addArity(signature.parameters.length);
    add(`${path}()`, signature.getReturnType(), isCallback);
  }

  #text(path, type) {
    return this.#alternatives(path, type).join(' | ').replace('false | true', 'boolean');
  }

  #alternatives(path, type) {
    const alias = this.#publicNames.get(type.aliasSymbol);
    if (alias && !type.isUnion()) return [this.#reference(path, alias, type.aliasTypeArguments)];
    if (alias) return [alias];
    const name = this.#publicNames.get(type.symbol) ?? (this.#isForeign(type.symbol) && type.symbol.name);
    const declared = type.target ?? type;
    if (!name || !declared.isClassOrInterface()) return this.#spell(path, type);
    const parameters = declared.typeParameters ?? [];
    const given =
      parameters.length === 0 ? [] : this.#checker.getTypeArguments(type).slice(0, parameters.length);
    // So that a new parameter with a default changes no line.
    while (given.length > 0 && given.at(-1) === parameters[given.length - 1].getDefault()) given.pop();
    return [this.#reference(path, name, given)];
  }

  #reference(path, name, given = []) {
    return given.length === 0 ? name : `${name}<${given.map((each) => this.#text(path, each)).join(', ')}>`;
  }

  /** An object or a function is `{}`, and its members get lines of their own. */
  #spell(path, type) {
    const checker = this.#checker;
    if (this.#open.has(type)) return [`(as ${this.#open.get(type)})`];
    this.#open.set(type, path);
    try {
      if (type.isUnion()) return sorted(type.types.flatMap((each) => this.#alternatives(path, each)));
      if (type.isIntersection())
        return [sorted(type.types.map((each) => this.#text(path, each))).join(' & ')];
      if (checker.isTupleType(type)) return [this.#reference(path, 'tuple', checker.getTypeArguments(type))];
      if (type.isTypeParameter()) return [checker.typeToString(type)];
      // What a conditional type works out is for type tests to check.
      if (type.flags & TypeFlags.Instantiable) return ['computed'];
      if (!(type.flags & TypeFlags.Object)) return [checker.typeToString(type)];
      this.#addMembers(path, type);
      return ['{}'];
    } finally {
      this.#open.delete(type);
    }
  }
}
